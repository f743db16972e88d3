/** "1 migration", "2 migrations". */
export function count(n: number, noun: string): string {
  return `${n} ${noun}${n === 1 ? '' : 's'}`;
}

/** "a, b and c", cut short after five items. */
export function listed(items: readonly string[], conjunction = 'and'): string {
  const shown = items.length > 6 ? [...items.slice(0, 5), `${items.length - 5} more`] : items;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} ${conjunction} ${shown.at(-1)}`;
}

/** "statement 1", "statements 1 and 2", "statements 1 to 7". */
export function firstStatements(n: number): string {
  return n === 1 ? 'statement 1' : `statements 1 ${n === 2 ? 'and' : 'to'} ${n}`;
}

/** A word as the user would have to type it in a shell. */
export function shellWord(word: string): string {
  return /^[\p{L}\p{N}_./:=-]+$/u.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
