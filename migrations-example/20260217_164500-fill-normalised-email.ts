import type { Db } from 'milepost';

export const name = 'Fill in the normalised addresses';

export async function up(db: Db) {
  const customers = await db.all<{ id: number; email: string }>('SELECT id, email FROM customers');
  for (const { id, email } of customers) {
    await db.execute('UPDATE customers SET email_key = ? WHERE id = ?', [email.trim().toLowerCase(), id]);
  }
  db.log(`Normalised ${customers.length} addresses.`);
}

export function down() {
  return `UPDATE customers SET email_key = NULL`;
}
