// Sequelize documents `dialectModule`. The methods of its connection manager that are replaced here are not documented.
import { type Drivers, simplePool } from './drivers.js';
import { emptyFunctions, holderOfUp, type Library, type Members, type Subject } from './library.js';

interface Sequelize {
  config: object;
  options: Members;
  connectionManager: { _connect(config: object): Promise<object> };
  getQueryInterface(): object;
}

function createSequelize({ engine, options, require }: Subject, drivers: Drivers): Sequelize {
  const { database, version } = drivers.channel;
  const sequelize = new (require<new (options: object) => Sequelize>())({
    logging: false,
    ...options,
    dialect: engine,
    dialectModule: drivers.module(),
    dialectModulePath: undefined,
    native: false,
    replication: false,
    database,
    databaseVersion: [...(/^[\d.]+/.exec(version)?.[0] ?? '0').split('.'), 0, 0].slice(0, 3).join('.'),
  });
  // Its own pool has timers, which would count as work that the migration has left running.
  const { connectionManager } = sequelize;
  const pool = simplePool(() => connectionManager._connect(sequelize.config));
  Object.assign(connectionManager, { getConnection: pool.take, releaseConnection: pool.give, destroyConnection() {} });
  return sequelize;
}

export const sequelize: Library = {
  title: 'Sequelize',
  major: '6',
  engines: ['postgres', 'mysql'],
  historyTable: 'SequelizeMeta',
  runner: '`sequelize db:migrate`, or `umzug.up()` at start',
  read(subject) {
    const holder = holderOfUp(subject.exports);
    return (
      holder && {
        holder,
        transaction: false,
        async run(drivers, call) {
          const instance = createSequelize(subject, drivers);
          const queryInterface = instance.getQueryInterface();
          // umzug 3 passes `{ context }`, which most projects set to the query interface, and some to the instance.
          const context = subject.options.context === 'sequelize' ? instance : queryInterface;
          Object.defineProperty(queryInterface, 'context', { value: context });
          await call(queryInterface, subject.require());
        },
      }
    );
  },
  exampleId: '20190101120000-a',
  template: (language) =>
    language === 'ts'
      ? `import type { QueryInterface } from 'sequelize';\n\n${emptyFunctions(language, 'queryInterface: QueryInterface')}`
      : emptyFunctions(language, 'queryInterface, Sequelize'),
};
