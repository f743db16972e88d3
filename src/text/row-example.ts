/** A sample row. Its values are SQL literals, and a long one is cut short. */
export interface RowExample {
  table: string;
  row: Record<string, string>;
  /** The key, and the columns that matter here. */
  columns: string[];
}

export function describeExample({ table, row, columns }: RowExample): string {
  return `${table} (${columns.map((name) => `${name} = ${row[name]}`).join(', ')})`;
}
