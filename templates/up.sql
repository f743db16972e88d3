-- name: {{nameLine}}

