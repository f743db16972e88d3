// The histories of the libraries that count only where the setting `library` names them.
import { classNameOf } from '../libraries/naming.js';
import { idOf } from '../migrations/names.js';
import { sortedBy, type Tool } from './tool.js';

function compare(a: unknown, b: unknown): number {
  return Number(String(a) > String(b)) - Number(String(a) < String(b));
}

const shared = { needsLibrary: true, bindsModules: true, keyOf: ({ id }: { id: string }) => id };

const kysely: Tool = {
  ...shared,
  name: 'kysely',
  tables: ['kysely_migration'],
  columns: ['name', 'timestamp'],
  applied: (rows) =>
    rows
      .toSorted((a, b) => compare(a.timestamp, b.timestamp) || compare(a.name, b.name))
      .map(({ name, timestamp }) => {
        const time = new Date(String(timestamp));
        return { key: String(name).normalize('NFC'), time: Number.isNaN(time.getTime()) ? undefined : time };
      }),
};

const sequelize: Tool = {
  ...shared,
  name: 'sequelize',
  tables: ['SequelizeMeta', 'sequelizemeta'],
  columns: ['name'],
  applied: (rows) =>
    rows
      .toSorted((a, b) => compare(a.name, b.name))
      .map(({ name }) => ({ key: idOf(String(name)), label: String(name) })),
};

const typeorm: Tool = {
  ...shared,
  name: 'typeorm',
  tables: ['migrations'],
  columns: ['id', 'timestamp', 'name'],
  applied(rows, { files, bytesOf }) {
    const modules = files.filter(({ layout }) => layout === 'module');
    const ids = new Map(modules.map((file) => [classNameOf(bytesOf(file).toString()), file.id]));
    return sortedBy(rows, 'id').map(({ name }) => ({ key: ids.get(String(name)) ?? String(name) }));
  },
};

export const LIBRARY_TOOLS = [kysely, sequelize, typeorm];
