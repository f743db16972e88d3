-- name: Create customers and orders

-- migrate:up
CREATE TABLE customers (
  id integer PRIMARY KEY,
  name varchar(200) NOT NULL,
  email varchar(200) NOT NULL,
  fax varchar(40)
);

CREATE TABLE orders (
  id integer PRIMARY KEY,
  customer_id integer NOT NULL,
  total_cents integer NOT NULL,
  FOREIGN KEY (customer_id) REFERENCES customers (id) ON DELETE CASCADE
);

-- migrate:down
DROP TABLE orders;
DROP TABLE customers;
