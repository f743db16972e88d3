// MySQL 8 cannot be started by this suite, so the reader is given text in the form that its SHOW CREATE prints.
import { expect, test } from 'vitest';
import { ddl } from '../../src/engines/mysql/schema/ddl.js';
import { parseTable } from '../../src/engines/mysql/schema/parse-table.js';
import { viewOf } from '../../src/engines/mysql/schema/read-objects.js';
import { emptyModel } from '../../src/engines/schema/model.js';

const facts = {
  name: 't',
  engine: 'InnoDB',
  collation: 'utf8mb4_0900_ai_ci',
  isMariadb: false,
  defaultCollationOf: (charset) => ({ latin1: 'latin1_swedish_ci' })[charset],
};

/** The text is written with double quotes where the server prints backticks. */
function parsed(items, options = '') {
  const text = `CREATE TABLE "t" (\n  ${items.join(',\n  ')}\n) ENGINE=InnoDB AUTO_INCREMENT=9 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci${options}`;
  return parseTable(text.replaceAll('"', '`'), facts);
}

test.each([
  '"a" binary(16) NOT NULL DEFAULT (uuid_to_bin(uuid()))',
  '"a" varbinary(4) DEFAULT 0x00FF0001',
  '"a" json DEFAULT (json_array(_utf8mb4\'a, b\',1))',
  '"a" point NOT NULL /*!80003 SRID 4326 */',
  '"a" varchar(9) GENERATED ALWAYS AS (concat("b",_utf8mb4\'ž\\\'\')) STORED NOT NULL',
  '"a" int unsigned zerofill DEFAULT \'0000000001\'',
  '"a" timestamp(3) NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3)',
  "\"a\" int /*!80021 ENGINE_ATTRIBUTE '{}' */ NOT SECONDARY COMMENT 'it''s'",
  '"a" vector(3)',
  'KEY "k" ((("a" + 1)) DESC, "b"(10))',
  'KEY "k" ((cast(json_extract("a",_utf8mb4\'$.x\') as unsigned array)))',
  'FULLTEXT KEY "k" ("a") /*!50100 WITH PARSER "ngram" */',
  'CONSTRAINT "k" CHECK (("a" > 0))',
])('%s is printed as it was read', (item) => {
  const table = parsed([item]);
  expect(table.details).toBeUndefined();
  expect(ddl.createTable(table, emptyModel('mysql'))[0]).toContain(`(\n  ${item.replaceAll('"', '`')}\n)`);
});

test('the clauses that the model has fields for fill them', () => {
  const table = parsed(
    [
      '"my_row_id" bigint unsigned NOT NULL AUTO_INCREMENT /*!80023 INVISIBLE */',
      '"a" varchar(5) CHARACTER SET latin1 DEFAULT NULL',
      '"b" text CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
      "\"c\" enum('x','y z') NOT NULL DEFAULT 'y z'",
      'PRIMARY KEY ("my_row_id")',
      'UNIQUE KEY "u" ("a","c" DESC) USING HASH /*!80000 INVISIBLE */',
      'CONSTRAINT "f" FOREIGN KEY ("a", "c") REFERENCES "other"."p.q" ("x", "y") ON DELETE SET NULL ON UPDATE RESTRICT',
      'CONSTRAINT "k" CHECK (("a" <> _utf8mb4\')\')) /*!80016 NOT ENFORCED */',
    ],
    " ROW_FORMAT=COMPRESSED COMMENT='a\\nb' /*!80016 ENCRYPTION='Y' */",
  );
  expect(table).toMatchObject({
    columns: [
      { type: 'bigint unsigned', autoIncrement: true, nullable: false, options: 'INVISIBLE' },
      { default: null, collation: 'latin1_swedish_ci' },
      { collation: 'utf8mb4_bin' },
      { normalType: 'enum', default: "'y z'", collation: 'utf8mb4_0900_ai_ci' },
    ],
    primaryKey: { columns: ['my_row_id'] },
    indexes: [{ name: 'u', unique: true, columns: ['a', 'c'], method: undefined, options: 'USING HASH INVISIBLE' }],
    foreignKeys: [
      {
        columns: ['a', 'c'],
        references: { schema: 'other', name: 'p.q', columns: ['x', 'y'] },
        onDelete: 'SET NULL',
        onUpdate: 'NO ACTION',
      },
    ],
    checks: [{ name: 'k', expression: "(`a` <> _utf8mb4')')", options: 'NOT ENFORCED' }],
    comment: 'a\nb',
  });
  expect(table.options).toEqual({
    engine: 'InnoDB',
    collation: 'utf8mb4_0900_ai_ci',
    row_format: 'COMPRESSED',
    encryption: "'Y'",
  });
});

test('what the model cannot hold is named, without any secret', () => {
  const options = ` /*!50100 TABLESPACE "s" */ CONNECTION='mysql://u:secret@h/d/t' DATA DIRECTORY='/x/'\n/*!50100 PARTITION BY HASH ("a")\nPARTITIONS 2 */`;
  const table = parsed(['"a" int', 'VECTOR KEY "v" ("a")'], options);
  expect(table.details.map(({ kind }) => kind)).toEqual([
    'clause VECTOR KEY `v`',
    'option TABLESPACE',
    'option CONNECTION',
    'option DATA DIRECTORY',
  ]);
  expect(table.options.partitioning).toBe('PARTITION BY HASH (`a`) PARTITIONS 2');
  expect(JSON.stringify(table)).not.toContain('secret');
});

test("a view keeps its list of columns, and loses its definer and its database's name", () => {
  const text =
    'CREATE ALGORITHM=UNDEFINED DEFINER=`u`@`%` SQL SECURITY DEFINER VIEW `app`.`v` (`x`) AS select `app`.`t`.`a` AS `a` from `app`.`t`';
  expect(viewOf('v', text, 'app').sql).toBe('CREATE VIEW `v` (`x`) AS select `t`.`a` AS `a` from `t`');
});
