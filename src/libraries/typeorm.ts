// TypeORM documents the `driver` option, and the query runner that a migration gets.
import { invalidFile } from '../migrations/migration-file.js';
import { idOf, parseVersion } from '../migrations/names.js';
import type { Drivers } from './drivers.js';
import type { Library, Members, Subject } from './library.js';
import { classNameOf, timeOf } from './naming.js';

interface QueryRunner {
  startTransaction(): Promise<void>;
}

interface DataSource {
  initialize(): Promise<unknown>;
  createQueryRunner(): QueryRunner;
}

/** With these, TypeORM connects to nothing else, and changes nothing by itself. */
const PASSIVE = {
  url: undefined,
  replication: undefined,
  cache: false,
  synchronize: false,
  dropSchema: false,
  migrationsRun: false,
  installExtensions: false,
  migrations: [],
};

async function createQueryRunner({ engine, options, require }: Subject, drivers: Drivers): Promise<QueryRunner> {
  const { product, database } = drivers.channel;
  // TypeORM writes other SQL for each of the two, and an application may call a MariaDB server `mysql`.
  const mysqlType = ['mysql', 'mariadb'].find((type) => type === options.type) ?? product.toLowerCase();
  const type = engine === 'postgres' ? engine : mysqlType === 'mariadb' ? mysqlType : 'mysql';
  const { DataSource } = require<{ DataSource: new (options: object) => DataSource }>();
  const dataSource = new DataSource({ ...options, ...PASSIVE, type, database, driver: drivers.module() });
  await dataSource.initialize();
  return dataSource.createQueryRunner();
}

/** An `up` that is a property exists only in an instance, so such a class is known by its text. */
function isMigrationClass(value: unknown): boolean {
  if (typeof value !== 'function' || !value.prototype) return false;
  return (
    typeof value.prototype.up === 'function' ||
    /^class\b[\s\S]*(\bup\s*=[^=]|\(this,\s*["']up["'])/.test(String(value.prototype.constructor))
  );
}

/** Makes an instance of the module's migration class, and checks that it has the place that its name gives it. */
function instanceIn({ exports, text, source: { file } }: Subject): Members | undefined {
  const inner = exports.default as Members | undefined;
  const exported = [exports, inner, ...Object.values(exports), ...Object.values(inner ?? {})];
  const [Class, ...others] = exported.filter((each): each is new () => Members => isMigrationClass(each));
  if (!Class) return undefined;
  // The loader may give one class twice, once behind a proxy.
  if (others.some(({ prototype }) => prototype !== Class.prototype))
    throw invalidFile(`${file} exports several migration classes.`, file, 'Give each a file of its own.');
  const instance = new Class();
  const name = String(instance.name ?? Class.name);
  const id = idOf(file);
  const assumed = timeOf({ id, version: parseVersion(id) }, classNameOf(text));
  if (Number(name.slice(-13)) === assumed) return instance;
  throw invalidFile(
    `The place of ${file} in the order cannot be read from its name, ${name}.`,
    file,
    "TypeORM orders by the last 13 digits of that name. Write it out in the class, as in `name = 'AddUsers1700000000000'`.",
  );
}

export const typeorm: Library = {
  title: 'TypeORM',
  major: '1',
  engines: ['postgres', 'mysql'],
  historyTable: 'migrations',
  runner: '`typeorm migration:run`, or `migrationsRun`',
  read(subject) {
    const holder = instanceIn(subject);
    if (!holder) return undefined;
    const transaction = Boolean(holder.transaction ?? subject.options.migrationsTransactionMode !== 'none');
    return {
      holder,
      transaction,
      async run(drivers, call) {
        const runner = await createQueryRunner(subject, drivers);
        if (!transaction) return void (await call(runner));
        await drivers.inOwnTransaction((work) => runner.startTransaction().then(() => work(runner)), call);
      },
    };
  },
  exampleId: '1546344000000-A',
  template(language, className) {
    const [type, promise] = language === 'ts' ? [': QueryRunner', ': Promise<void>'] : ['', ''];
    const methods = ['up', 'down'].map((name) => `  async ${name}(queryRunner${type})${promise} {\n  }\n`).join('\n');
    const head = {
      ts: `import type { MigrationInterface, QueryRunner } from 'typeorm';\n\nexport class ${className} implements MigrationInterface`,
      esm: `export class ${className}`,
      cjs: `module.exports = class ${className}`,
    };
    return `${head[language]} {\n${methods}}\n`;
  },
};
