// Preloaded into every process of the run on node:sqlite. It makes better-sqlite3's addon fail to load, as it does
// where it was built for another version of Node.
const { dlopen } = process;
process.dlopen = (module, path, ...rest) => {
  if (path.includes('better-sqlite3')) throw new Error('This run of the tests is without better-sqlite3.');
  return dlopen(module, path, ...rest);
};
