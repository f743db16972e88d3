// A test cannot import these packages itself, since they are installed only in this folder.
export const loadKnex = async () => (await import('knex')).default;
export const loadDrizzle = (path) => import(/* @vite-ignore */ `drizzle-orm/${path}`);

export const loadKysely = () => import('kysely');
