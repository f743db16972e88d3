export const NOT_EXPANDED =
  'Values in .env are not expanded. Write the whole value there, or put it together in migrate.config.ts.';

/** Finds what a shell would have replaced: a name in braces after a `$`, or the bare name of a variable that is set. */
export function variableReferenceIn(text: string): string | undefined {
  return [...text.matchAll(/\$\{\{?\s*[A-Za-z_][^}]*\}\}?|\$([A-Z_][A-Z\d_]+)/g)].find(
    ([, bare]) => bare === undefined || process.env[bare] !== undefined,
  )?.[0];
}
