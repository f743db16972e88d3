import type { Db } from 'milepost';

export const name = 'Fill in the normalised addresses';

// Each batch commits with a checkpoint, so the shop stays open meanwhile, and a rerun goes on where a killed run
// stopped.
export const transaction = false;
export const idempotent = true;

interface Customer {
  id: number;
  email: string;
  emailKey: string | null;
}

export async function up(db: Db) {
  const customers = db.table<Customer>('customers', {
    camelCase: true,
    validate: ({ emailKey }) => emailKey?.includes('@') || 'the address has no @',
  });
  await customers.eachBatch({ size: 500, where: { emailKey: null }, pause: '20ms' }, async (batch) => {
    for (const customer of batch) customer.emailKey = customer.email.trim().toLowerCase();
    await customers.save(batch);
  });
  db.log(`${await customers.count({ emailKey: { ne: null } })} customers have a normalised address.`);
}

export function down() {
  return `UPDATE customers SET email_key = NULL WHERE email_key IS NOT NULL`;
}
