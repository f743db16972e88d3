import { expect, test } from 'vitest';
import { failureOf, project } from '../support/project.js';

const logged = (p) => p.events.filter(({ type }) => type === 'log').map(({ message }) => message);

test("a migration imports entities with TypeScript's decorators, which import each other", async () => {
  const p = await project('sqlite', {
    '1_a.ts': `import { User } from '@app/user'; import { seen, relations } from '@app/orm';
      export async function up(db) {
        const user = new User();
        user.email = 'A@B.C';
        db.log(seen.join());
        db.log(relations.map((target) => target().name).join());
        db.log(JSON.stringify([user.email, user.age, Object.keys(user)]));
      }`,
  });
  p.put({
    'tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true, "paths": { "@app/*": ["./src/*"] } } }',
    'src/orm.ts': `export const seen: string[] = [], relations: Function[] = [];
      let type: Function;
      Reflect.metadata = (name, value) => () => { if (name === 'design:type') type = value; };
      export const Entity = () => (target) => { seen.push(target.name); };
      export const Column = () => (target, key) => { seen.push(key + ':' + type.name); };
      export const Relation = (target) => () => { relations.push(target); };
      export const Lower = (target, key) => { let text; return { get: () => text, set: (to) => { text = to.toLowerCase(); } }; };`,
    'src/user.ts': `import { Column, Entity, Lower, Relation } from './orm'; import { Team } from './team';
      enum Role { Admin = 'admin' }
      enum Level { Low }
      @Entity() export class User {
        @Column() name!: string;
        @Column() age: number = 7;
        @Column() declare born?: Date;
        @Column() role: Role;
        @Column() static level: Level;
        @Lower email: string;
        @Relation(() => Team) team: Team;
      }`,
    'src/team.ts': `import { Entity, Relation } from './orm'; import { User } from './user';
      @Entity() export class Team { @Relation(() => User) captain: User; }`,
  });
  await p.migrator().commit();
  expect(logged(p)).toEqual([
    'Team,name:String,age:Number,born:Date,role:String,level:Number,User',
    'User,Team',
    '["a@b.c",7,["age"]]',
  ]);
});

test.each([
  ['inner.ts', '\n\nconst a = ;', 'syntax error: Unexpected token'],
  ['inner.ts', 'class A {\n\n  a!: string = "x";\n}', 'syntax error'],
  ['inner.ts', '\n\nthrow new Error("Not today");', 'Not today'],
  ['inner.ts', '\n\nimport "./absent";', "Cannot find module './absent'"],
  ['inner.cjs', '\n\nnull.x;', 'Cannot read'],
  ['inner.mjs', '\n\nnull.x;', 'Cannot read'],
  ['inner.mjs', '\n\nconst a = ;', 'syntax error'],
])('an error in an imported %s names that file and line: %j', async (name, source, reason) => {
  const files = { '1_a.ts': "import '../../src/outer';\nexport const up = '';" };
  const p = await project('sqlite', files, { prefix: 'my (own) app ' });
  p.put({ 'src/outer.ts': `import './${name}';`, [`src/${name}`]: source });
  const { code, file, message } = await failureOf(p.migrator().commit());
  expect({ code, file }).toEqual({ code: 'MIGRATION_INVALID', file: '1_a.ts' });
  expect(message).toContain(`src/${name}:3: ${reason}`);
});
