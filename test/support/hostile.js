// A server on which every setting that changes how values are printed, parsed or limited is turned away from its
// default, and an ordinary owner to reach it with.
import { OWNER, query } from './database.js';

const POSTGRES = {
  DateStyle: 'SQL, DMY',
  IntervalStyle: 'sql_standard',
  TimeZone: 'Asia/Kolkata',
  timezone_abbreviations: 'Australia',
  extra_float_digits: -3,
  bytea_output: 'escape',
  xmlbinary: 'hex',
  xmloption: 'document',
  client_encoding: 'LATIN1',
  client_min_messages: 'error',
  standard_conforming_strings: 'off',
  escape_string_warning: 'off',
  backslash_quote: 'off',
  array_nulls: 'off',
  transform_null_equals: 'on',
  quote_all_identifiers: 'on',
  check_function_bodies: 'off',
  default_text_search_config: 'simple',
  default_transaction_isolation: 'repeatable read',
  gin_fuzzy_search_limit: 1,
  row_security: 'off',
  statement_timeout: '10min',
  lock_timeout: '1ms',
  idle_in_transaction_session_timeout: '10min',
};

const MYSQL = {
  sql_mode:
    'ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,ONLY_FULL_GROUP_BY,NO_UNSIGNED_SUBTRACTION,STRICT_ALL_TABLES',
  sql_select_limit: 2,
  sql_quote_show_create: 0,
  sql_auto_is_null: 1,
  sql_notes: 0,
  sql_warnings: 1,
  autocommit: 0,
  completion_type: 'CHAIN',
  tx_isolation: 'SERIALIZABLE',
  time_zone: '+05:45',
  lc_time_names: 'de_DE',
  default_week_format: 3,
  div_precision_increment: 1,
  group_concat_max_len: 4,
  max_sort_length: 64,
  max_error_count: 1,
  max_allowed_packet: 1 << 20,
  lock_wait_timeout: 1,
  character_set_client: 'latin1',
  character_set_results: 'latin1',
  character_set_connection: 'latin1',
};

async function turnPostgres(url) {
  const settings = Object.entries(POSTGRES).map(
    ([name, value]) => `ALTER ROLE ${OWNER.username} SET ${name} = '${value}'`,
  );
  await query(
    url,
    [`CREATE ROLE ${OWNER.username} LOGIN CREATEDB PASSWORD '${OWNER.password}'`, ...settings].join(';'),
  );
}

async function turnMysql(url) {
  const { username, password } = OWNER;
  const settings = Object.entries(MYSQL).map(
    ([name, value]) => `SET GLOBAL ${name} = ${JSON.stringify(value).replaceAll('"', "'")}`,
  );
  await query(
    url,
    `CREATE USER ${username} IDENTIFIED BY '${password}'; GRANT CREATE USER ON *.* TO ${username};
    GRANT ALL ON \`milepost\\_%\`.* TO ${username} WITH GRANT OPTION; ${settings.join(';')}`,
  );
}

export const turnHostile = { postgres: turnPostgres, mysql: turnMysql };
