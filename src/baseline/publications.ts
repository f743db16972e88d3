import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Publication } from '../engines/schema/beyond-model.js';
import type { SchemaModel } from '../engines/schema/model.js';

export async function publicationsIn(connection: Connection): Promise<Publication[]> {
  return (await (await catalogueFor(connection.dialect.name)).beyondModel?.publications(connection)) ?? [];
}

/**
 * Removes the publications from a model. A baseline creates them with separate statements, so they must not count as
 * objects that it cannot reproduce.
 */
export function withoutPublications(model: SchemaModel): SchemaModel {
  return { ...model, fingerprints: model.fingerprints.filter(({ kind }) => kind !== 'publication') };
}

/** The statements that turn the publications that a platform provides into the wanted ones. */
export function publicationChanges(provided: readonly Publication[], wanted: readonly Publication[]): string[] {
  const isSame = (a: Publication, b: Publication): boolean =>
    a.name === b.name && a.isForAllTables === b.isForAllTables;
  const onlyIn = (a: Publication, b?: Publication): Publication['entries'] =>
    a.entries.filter(({ add }) => !b?.entries.some((entry) => entry.add === add));
  return [
    ...provided.filter((old) => !wanted.some((each) => isSame(old, each))).map(({ drop }) => drop),
    ...wanted.flatMap((publication) => {
      const old = provided.find((each) => isSame(each, publication));
      return [
        ...(old ? onlyIn(old, publication).map(({ drop }) => drop) : [publication.create]),
        ...publication.settings.filter((statement) => !old?.settings.includes(statement)),
        ...onlyIn(publication, old).map(({ add }) => add),
      ];
    }),
  ];
}
