-- name: Import the first customers

-- migrate:up
INSERT INTO customers (id, name, email) VALUES
  (1, 'Harbour Books', ' Orders@Harbour.example'),
  (2, 'Mill Lane Bakery', 'hello@mill-lane.example');
INSERT INTO orders (id, customer_id, total_cents) VALUES (1, 1, 4200), (2, 1, 1850), (3, 2, 990);

-- migrate:down
DELETE FROM customers WHERE id IN (1, 2);
