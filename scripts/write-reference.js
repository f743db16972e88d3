// Writes docs/commands.md from the program's own commands and flags. A test fails when that page is stale.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createProgram } from '../dist/index.js';

/** The page that explains each command. */
const PAGES = {
  'settings.md': 'init setup info',
  'migrations.md': 'generate',
  'development-databases.md': 'dev redo reset seed',
  'checks.md': 'check lint verify',
  'online.md': 'rehearse',
  'deploys.md': 'commit rollback goto repair status',
  'schema.md': 'schema drift',
  'baselines.md': 'baseline squash',
  'coming-from.md': 'adopt',
};

const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
const item = ({ flags, description }) => `- \`${flags}\`: ${description}`;
const visible = ({ options }) => options.filter(({ hidden }) => !hidden);

export function reference() {
  const program = createProgram();
  const commands = program.commands.filter((command) => !command.name().includes(':'));
  const all = commands.flatMap(visible).map(item);
  const isShared = (option) => all.filter((each) => each === item(option)).length > 2;
  const sections = commands.flatMap((command) => {
    const name = command.name();
    const [page] = Object.entries(PAGES).find(([, names]) => names.split(' ').includes(name));
    const shared = visible(command).filter(isShared);
    const own = [
      ...command.registeredArguments.map((each) => ({ flags: each.name(), description: each.description })),
      ...visible(command).filter((option) => !isShared(option)),
    ];
    const also = shared.length > 0 ? ` Takes ${shared.map(({ long }) => `\`${long}\``).join(', ')}.` : '';
    return [`## ${name}`, `[${sentence(command.description())}](${page})${also}`, own.map(item).join('\n')];
  });
  const blocks = [
    '<!-- `npm run reference` writes this page. -->',
    '# Commands',
    'Every command takes these flags. [Output](output.md) has the exit codes and the JSON.',
    visible(program).map(item).join('\n'),
    'Several commands take these:',
    [...new Set(commands.flatMap(visible).filter(isShared).map(item))].join('\n'),
    ...sections,
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(new URL('../docs/commands.md', import.meta.url), reference());
