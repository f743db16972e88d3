const CLASSES: Record<string, string> = {
  d: '0123456789',
  w: 'abcdefghijklmnopqrstuvwxyz',
  s: ' ',
  digit: '0123456789',
  xdigit: '0123456789abcdef',
  upper: 'ABCDEFGHIJKLMNOPQRSTUVWXYZ',
  space: ' ',
};
/** Nested repetitions could otherwise ask for more characters than a string can have. */
const LONGEST = 10_000;
const LETTERS = CLASSES.w as string;
const ATOM = /^(?:\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\\.|\((?:\?(?::|[a-z]+(?=\))))?|.)/su;
const QUANTIFIER = /^(?:\{(\d+)(?:,\d*)?\}|[*+?])\??/;

function membersOf(atom: string): string {
  if (atom === '.' || atom.startsWith('[^')) return LETTERS;
  if (atom.startsWith('\\'))
    return /[AZzbmMyY]/.test(atom) ? '' : (CLASSES[atom.slice(1)] ?? (/[DS]/.test(atom) ? LETTERS : atom.slice(1)));
  if (!atom.startsWith('[')) return atom === '^' || atom === '$' ? '' : atom;
  const [, named, escaped, from, to] = /^\[(?:\[:(\w+):\]|\\(.)|(.)(?:-([^\]]))?)/su.exec(atom) ?? [];
  if (named ?? escaped) return CLASSES[named ?? escaped ?? ''] ?? escaped ?? LETTERS;
  const [low = 0, high = low] = [from, to].map((each) => each?.codePointAt(0));
  return String.fromCodePoint(...Array.from({ length: Math.min(26, high - low + 1) }, (_, i) => low + i));
}

/** How often to repeat an atom. `least` is the lower bound of a quantifier such as {2,5}. */
function repetitionsFor(quantifier: string, least: string | undefined): number {
  if (least) return Math.min(Number(least), 1000);
  if (quantifier.startsWith('+')) return 3;
  return quantifier ? 0 : 1;
}

/**
 * Guesses a text that a regular expression matches. Different values of `variant` give different texts where possible.
 */
export function textMatching(pattern: string, variant: number): string {
  let rest = pattern;
  const sequence = (): string => {
    let text = '';
    let isFirstBranch = true;
    for (let atom = ATOM.exec(rest)?.[0]; atom !== undefined; atom = ATOM.exec(rest)?.[0]) {
      rest = rest.slice(atom.length);
      if (atom === ')') break;
      if (atom === '|') isFirstBranch = false;
      const group = atom.startsWith('(') ? sequence() : undefined;
      const [quantifier = '', least] = QUANTIFIER.exec(rest) ?? [];
      rest = rest.slice(quantifier.length);
      const members = [...membersOf(atom)];
      const times = repetitionsFor(quantifier, least);
      for (let i = 0; i < times && isFirstBranch && text.length < LONGEST; i++)
        text += group ?? members[(variant + text.length) % members.length] ?? '';
    }
    return text;
  };
  return sequence();
}

/** Guesses a text that a LIKE or GLOB pattern matches. */
export function textLike(pattern: string, variant: number): string {
  const letter = LETTERS[variant % LETTERS.length] as string;
  return pattern.replace(/\[[^\]]+\]|[%*_?]/g, (part) =>
    part.length > 1 ? textMatching(part, variant) : '_?'.includes(part) ? letter : `x${letter}`,
  );
}
