export const name = 'Add a normalised e-mail address';

export function up() {
  return `ALTER TABLE customers ADD COLUMN email_key varchar(200)`;
}

export function down() {
  return `ALTER TABLE customers DROP COLUMN email_key`;
}
