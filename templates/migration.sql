-- name: {{nameLine}}

-- migrate:up


-- migrate:down
-- With no statement here, the migration is a breakpoint: rollback stops at it.
