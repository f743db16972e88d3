// Fails if the source has an import circle, or an import that goes up the layers. Type imports and import() count too.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** Every folder that no other layer names is a feature. */
const FEATURES =
  /^(?!(cli|check|dev|schema-dump|adopt|online|sample-rows|scratch|schema|run|config|migrations|libraries|engines|sql|files|text|time)\/)[^/]+\//;

/** From top to bottom. A file belongs to the first layer whose pattern it matches. */
const LAYERS = [
  /^index\.ts$/,
  /^cli\//,
  /^(migrator|projects|option-names)\.ts$/,
  /^check\//,
  FEATURES,
  // These are features too, which others build on.
  /^dev\//,
  /^schema-dump\//,
  /^(adopt|online)\//,
  /^sample-rows\//,
  /^scratch\//,
  /^schema\//,
  /^run\/commands\//,
  /^run\/execute\//,
  /^run\/plan\//,
  /^run\/history\//,
  /^run\/[^/]+$/,
  /^(config|migrations|libraries)\//,
  /^engines\/(engines|connect)\.ts$/,
  /^engines\/(?!schema\/)[^/]+\//,
  /^engines\/schema\//,
  /^engines\//,
  /^(sql|files|text|time)\/|^(errors|events|realms)\.ts$/,
];

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.ts'));
const importsOf = new Map(
  files.map((file) => [
    file,
    [...readFileSync(`${root}/${file}`, 'utf8').matchAll(/\b(?:from|import)\s*\(?\s*'(\.[^']*)\.js'/g)].map(
      ([, path]) => posix.join(posix.dirname(file), `${path}.ts`),
    ),
  ]),
);
const layerOf = (file) => LAYERS.findIndex((pattern) => pattern.test(file));
const engineOf = (file) => /^engines\/(?!schema\/)([^/]+)\//.exec(file)?.[1];
const featureOf = (file) => (FEATURES.test(file) ? file.split('/')[0] : undefined);
const faults = [];

for (const [file, imported] of importsOf) {
  if (layerOf(file) < 0) faults.push(`${file} is in no layer.`);
  for (const target of new Set(imported)) {
    if (layerOf(target) < layerOf(file)) faults.push(`${file} imports ${target}, which is in a layer above it.`);
    if (featureOf(file) && featureOf(target) && featureOf(file) !== featureOf(target))
      faults.push(`${file} imports ${target}, which is another feature. Move what they share down.`);
    if (engineOf(target) && engineOf(target) !== engineOf(file) && file !== 'engines/engines.ts')
      faults.push(`${file} imports ${target}, which only engines/engines.ts and that engine may.`);
  }
}

const visited = new Set();
function findCircles(file, path) {
  if (path.includes(file)) faults.push(`Circle: ${[...path.slice(path.indexOf(file)), file].join(' → ')}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const target of new Set(importsOf.get(file))) findCircles(target, [...path, file]);
}
for (const file of files) findCircles(file, []);

for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
