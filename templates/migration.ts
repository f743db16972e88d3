// For display only; free to change.
export const name = {{nameString}};

// Return SQL. Inside these backticks, write a MySQL backtick as \` and a backslash as \\. For code, write `export async
// function up(db: import('milepost').Db)` and call db.execute, db.all, db.one or db.value.
export function up() {
  return `
    -- The SQL that makes the change.
  `;
}

// Return the SQL that undoes `up`. While this returns null, the migration is a breakpoint: rollback stops at it.
export function down() {
  return null;
}
