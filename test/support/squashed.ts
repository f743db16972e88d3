import { sections } from './project.js';

/** Two migrations, of which the second must never run twice. */
export const PRICES = {
  '1_prices.sql': sections('CREATE TABLE IF NOT EXISTS prices (amount int);', 'DROP TABLE prices;'),
  '2_cents.sql': sections('UPDATE prices SET amount = amount * 100;', 'UPDATE prices SET amount = amount / 100;'),
};

/** Puts the checkout from before the squash beside the project's folder, and gives the flags that choose it. */
export function olderCheckout(p) {
  p.put(Object.fromEntries(Object.entries(PRICES).map(([name, text]) => [`older/${name}`, text])));
  return ['--dir', 'older'];
}
