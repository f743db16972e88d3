export const name = 'Drop fax numbers';

export function up() {
  return `ALTER TABLE customers DROP COLUMN fax`;
}

// The numbers cannot be brought back, so this is a breakpoint.
export function down() {
  return null;
}
