import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checksumOf } from '../../src/sql/checksum.js';
import { mysql } from '../../src/sql/dialects/mysql.js';
import { postgres } from '../../src/sql/dialects/postgres.js';
import { sqlite } from '../../src/sql/dialects/sqlite.js';
import { Lexer } from '../../src/sql/lexer.js';
import { hidePasswords } from '../../src/sql/passwords.js';
import { scriptOfPieces } from '../../src/sql/script.js';
import { splitScript } from '../../src/sql/split.js';
import { tokensOf } from '../../src/sql/tokens.js';

const split = (dialect, text) => splitScript({ text, file: 'x.sql' }, dialect);
const texts = (dialect, text) => split(dialect, text).map((statement) => statement.text);

describe('a routine without DELIMITER is one statement', () => {
  test.each([
    'CREATE PROCEDURE p() BEGIN END',
    'CREATE PROCEDURE p(begin int) SELECT begin, end FROM t',
    'CREATE FUNCTION f() RETURNS char(1) CHARACTER SET utf8 NOT DETERMINISTIC RETURN IF(1, CASE WHEN 1 THEN 2 END, 3)',
    'CREATE DEFINER=`a`@`b` PROCEDURE IF NOT EXISTS p() l: BEGIN DROP TABLE IF EXISTS t; LEAVE l; END l',
    'CREATE PROCEDURE p() BEGIN IF CASE WHEN a THEN 1 END THEN SELECT 1; ELSEIF (b) THEN BEGIN SELECT 2; END; ELSE SELECT 3; END IF; END',
    'CREATE PROCEDURE p() BEGIN l: LOOP REPEAT SET @a := 1; UNTIL a END REPEAT; WHILE a DO DO 1; END WHILE; END LOOP l; END',
    "CREATE PROCEDURE p() BEGIN DECLARE EXIT HANDLER FOR SQLSTATE VALUE '1', NOT FOUND BEGIN ROLLBACK; END; SELECT REPEAT('a', 2); END",
    'CREATE PROCEDURE p() BEGIN DECLARE c CURSOR FOR SELECT 1; CASE a WHEN 1 THEN SELECT end FROM t FOR UPDATE; END CASE; END',
    'CREATE TRIGGER t BEFORE INSERT ON x FOR EACH ROW FOLLOWS u IF NEW.end THEN SET NEW.begin = 1; END IF',
    'CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO BEGIN DELETE FROM t; END',
    'BEGIN NOT ATOMIC FOR i IN 1..2 DO SELECT i; END FOR; END',
    'CREATE TABLE event (begin int, `trigger` int)',
    'BEGIN',
  ])('%s', (statement) => {
    expect(texts(mysql, `${statement};\nSELECT 9;`)).toEqual([statement, 'SELECT 9']);
  });
});

test.each([
  [postgres, 'CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)'],
  [postgres, 'CREATE PROCEDURE p() BEGIN ATOMIC END'],
  [postgres, 'SELECT $1, a$b$, $é$;$é$'],
  [sqlite, 'CREATE TEMP TRIGGER t AFTER INSERT ON a BEGIN SELECT end FROM a; END'],
  [sqlite, "SELECT [a;b], `c;d`, '\\'"],
  [mysql, "SELECT 'a\\\\', \"b\\\";\", @'x;y', \\N"],
])('a semicolon inside a statement ends nothing (%#)', (dialect, statement) => {
  expect(texts(dialect, `${statement};;SELECT 9`)).toEqual([statement, 'SELECT 9']);
});

test('a script can change how its later strings are read', () => {
  expect(
    texts(
      mysql,
      "SET @m = @@sql_mode, sql_mode = 'NO_BACKSLASH_ESCAPES'; SELECT 'a\\'; SET sql_mode = @m; SELECT 'a\\';'",
    ),
  ).toHaveLength(4);
  expect(
    texts(mysql, "SET sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES'); SELECT 'a\\'; SELECT 2"),
  ).toHaveLength(3);
  expect(
    texts(postgres, "SET standard_conforming_strings = off; SELECT 'a\\';b'; RESET ALL; SELECT 'c\\'"),
  ).toHaveLength(4);
});

test('a delimiter may follow a word directly, and does not hide plain semicolons', () => {
  expect(
    texts(mysql, 'delimiter $$\nCREATE PROCEDURE p() BEGIN DO 1; END$$\nDO 2; DO 3$$\nDELIMITER ;\nuse app\nDO 4'),
  ).toEqual(['CREATE PROCEDURE p() BEGIN DO 1; END', 'DO 2', 'DO 3', 'use app', 'DO 4']);
});

test.each([
  [postgres, 'SELECT 1;\n\\connect other', '\\connect is a command of the psql client', 2],
  [postgres, 'SELECT 1 \\gexec', '\\gexec is a command', 1],
  [mysql, '\nsource other.sql', 'source is a command of the mysql client', 2],
  [sqlite, '.import a.csv a', '.import is a command of the sqlite3 client', 1],
  [sqlite, "SELECT 1;\r\rSELECT 'a", 'a string is never closed', 3],
  [sqlite, 'SELECT 1;\0\nSELECT 2', 'a NUL character', 1],
  [sqlite, 'DELETE FROM t\n/* \0 */ WHERE a', 'a NUL character', 2],
  [postgres, "SELECT 1,\n'a\0'", 'a NUL character', 2],
  [postgres, '/* /* */', 'a comment is never closed', 1],
  [postgres, 'COPY a FROM stdin;\n1\n', 'never end', 1],
])('what cannot run is named with its line (%#)', (dialect, text, message, line) => {
  expect(() => split(dialect, text)).toThrow(
    expect.objectContaining({ message: expect.stringContaining(message), line }),
  );
});

describe('checksums', () => {
  const sum = (text, dialect = mysql) => checksumOf(split(dialect, text));

  test('are the stored format, which never changes', () => {
    // sha256 of "CREATE TABLE t(a INT)\0INSERT INTO t VALUES('x\ny')\0"
    expect(sum("create table t (a int);\r\nINSERT INTO t VALUES ('x\r\ny')")).toBe(
      'sql1:922104da63a626ab8f96bafb8a947dfd088bf58ad2fbf770b47b1272ef0e87f5',
    );
  });

  test('ignore comments, layout and the case of keywords', () => {
    expect(sum('select a,b from t -- why\n;')).toBe(sum('SELECT\n\ta ,\n\tb /* c */\nFROM t'));
  });

  test.each([
    ["SELECT 'a b'", "SELECT 'a  b'"],
    ['SELECT a b', 'SELECT ab'],
    ['SELECT * FROM T', 'SELECT * FROM t'],
    ['DO 1; DO 2', 'DO 1 DO 2'],
    ['/*!40101 DO 1 */', '/*!40101 DO 2 */'],
  ])('tell %s from %s', (a, b) => {
    expect(sum(a)).not.toBe(sum(b));
  });
});

test('passwords in SQL are hidden without moving anything', () => {
  expect(hidePasswords({ text: "CREATE USER a IDENTIFIED BY 'abc', b PASSWORD 'de' -- 'x'", rules: mysql.rules })).toBe(
    "CREATE USER a IDENTIFIED BY '***', b PASSWORD '**' -- 'x'",
  );
});

describe.each([sqlite, postgres, mysql])('properties of the $name lexer', (dialect) => {
  const pieces = [
    "'",
    '"',
    '`',
    '\\',
    '$$',
    '$a$',
    '--',
    '-- ',
    '#',
    '/*',
    '/*!',
    '*/',
    '[',
    ']',
    ';',
    '\n',
    '\r',
    ' ',
    '(',
    ')',
    ',',
    '.',
    'NULL',
    '@',
    'e',
    '1',
    '🙂',
    'BEGIN ',
    'END ',
    'CREATE TRIGGER ',
    'ATOMIC ',
    'DELIMITER ',
    'COPY t FROM stdin;\n',
    '\\.',
  ];
  const noise = fc
    .array(fc.oneof(fc.constantFrom(...pieces), fc.string({ maxLength: 2, unit: 'binary' })), { maxLength: 30 })
    .map((parts) => parts.join(''));
  const settings = { seed: 20260301, numRuns: 3000 };

  test('any text ends, and its tokens rejoin to it', () => {
    fc.assert(
      fc.property(noise, (text) => {
        const lexer = new Lexer(text, dialect.rules);
        let joined = '';
        while (lexer.next()) {
          expect(lexer.token).not.toBe('');
          joined += lexer.token;
        }
        expect(joined).toBe(text);
      }),
      settings,
    );
  });

  test('splitting loses no token, or says why it cannot split', () => {
    fc.assert(
      fc.property(noise, (text) => {
        let statements = [];
        try {
          statements = split(dialect, text);
        } catch (error) {
          expect(error.code).toBe('MIGRATION_INVALID');
          return;
        }
        const lineFeeds = (part) => part.replaceAll('\r', '\n');
        for (const { text: part, offset } of statements)
          expect(lineFeeds(text.slice(offset, offset + part.length))).toBe(lineFeeds(part));
        // Client commands and COPY's rows are not tokens.
        if (/DELIMITER|COPY|#|\\d/i.test(text)) return;
        for (const { start } of tokensOf({ text, rules: dialect.rules }).filter(({ key }) => key !== ';')) {
          expect(
            statements.filter(({ offset, text: part }) => offset <= start && start < offset + part.length),
          ).toHaveLength(1);
        }
      }),
      settings,
    );
  });

  test('a script in pieces of whole lines splits as it does whole, or fails in the same way', () => {
    const outcome = (script) => {
      const comments = [];
      try {
        const statements = splitScript(script, dialect, (comment) => comments.push(comment) % 3 === 0);
        return { comments, statements: statements.map((statement) => ({ ...statement, script: undefined })) };
      } catch ({ message, line, excerpt }) {
        return { comments, message, line, excerpt };
      }
    };
    const lines = fc.oneof(
      noise,
      fc.constantFrom(
        "SELECT 1, 'a;', 2;",
        'SELECT 1 -- a',
        "SELECT 1, 'a",
        "b', 2;",
        'COPY t FROM stdin;',
        '\\.',
        'DELIMITER //',
        'DO 1//',
        '/*! SET a = 1;',
        '*/;',
        'CREATE TRIGGER t AFTER INSERT ON a BEGIN SELECT 1;',
        'END;',
        "SET sql_mode = 'NO_BACKSLASH_ESCAPES';",
        'SET standard_conforming_strings = off;',
        "SELECT '\\';",
      ),
    );
    const piece = fc.array(lines, { minLength: 1, maxLength: 2 }).map((some) => `${some.join('\n')}\n`);
    fc.assert(
      fc.property(fc.array(piece, { minLength: 2, maxLength: 5 }), (parts) => {
        expect(outcome(scriptOfPieces(parts, 'x.sql'))).toEqual(outcome({ text: parts.join(''), file: 'x.sql' }));
      }),
      settings,
    );
  });

  test('passing over values changes neither where statements end nor their checksum', () => {
    const word = fc.constantFrom(
      ...", , , ( ) . ; 1 23 1e 'a' 'b;,' '' '\\' ' NULL NULLS null e - * / \\ $$".split(' '),
      ' ',
      ' ',
      '\r\n',
    );
    const read = (text) => {
      try {
        const statements = split(dialect, text);
        return [statements.map((statement) => statement.text), checksumOf(statements)];
      } catch ({ message, line }) {
        return [message, line];
      }
    };
    const tokenByToken = (text) => {
      const { skipValues } = Lexer.prototype;
      Lexer.prototype.skipValues = () => {};
      try {
        return read(text);
      } finally {
        Lexer.prototype.skipValues = skipValues;
      }
    };
    fc.assert(
      fc.property(
        fc.constantFrom('', 'DELIMITER ,,\n'),
        fc.array(word, { maxLength: 20, size: 'max' }),
        (head, words) => {
          const text = `${head}VALUES (1,${words.join('')}`;
          expect(read(text)).toEqual(tokenByToken(text));
        },
      ),
      settings,
    );
  });

  test('statements that were joined come apart as they were', () => {
    const literal = fc.string().map((text) => dialect.quoteText(text));
    const name = fc.string({ minLength: 1 }).map((text) => dialect.quoteName(text));
    const statement = fc
      .array(fc.oneof(literal, name, fc.constant("/* ; ' */ 1")), { minLength: 1 })
      .map((parts) => `SELECT ${parts.join(', ')}`);
    fc.assert(
      fc.property(
        fc.array(statement, { maxLength: 5 }),
        fc.constantFrom(';', ';\r\n', " ; -- it's\n", ';;'),
        (statements, glue) => {
          expect(texts(dialect, statements.join(glue))).toEqual(statements);
        },
      ),
      { ...settings, numRuns: 300 },
    );
  });
});

test.each([
  "CREATE SUBSCRIPTION s CONNECTION 'host=a password=hunter2 user=b'",
  "DO $$ BEGIN EXECUTE 'CREATE ROLE x PASSWORD ''hunter2'''; END $$",
  "SELECT dblink_connect('postgres://u:hunter2@h/d')",
])('the password in %s is hidden', (text) => {
  expect(hidePasswords({ text, rules: postgres.rules })).toBe(text.replace('hunter2', '*******'));
});
