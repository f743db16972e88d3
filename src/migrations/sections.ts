import { MilepostError } from '../errors.js';
import type { Dialect } from '../sql/dialect.js';
import { lineInScript, locate, type Script, type Statement } from '../sql/script.js';
import { type Comment, splitScript } from '../sql/split.js';
import { type Direction, type Marker, readMarker } from './markers.js';

export interface Section {
  statements: Statement[];
  /** False when the file asks to run without a transaction. */
  transaction: boolean;
}

type SectionMarker = Extract<Marker, { type: 'section' }>;

function invalid(script: Script, dialect: Dialect, offset: number, message: string, hint: string): MilepostError {
  const location = locate(script, dialect.rules, offset);
  return new MilepostError('MIGRATION_INVALID', `${script.file}: ${message}`, { ...location, hint });
}

/** Splits a script, and shows each section marker to `isBoundary`. */
function splitWithMarkers(
  script: Script,
  dialect: Dialect,
  isBoundary: (marker: SectionMarker, comment: Comment) => boolean,
  headings: Comment[] = [],
): Section {
  let transaction = true;
  const statements = splitScript(script, dialect, (comment) => {
    const marker = readMarker(comment.text, comment.startsLine ? 'own-line' : 'after-sql');
    if (marker?.type === 'invalid') {
      throw invalid(
        script,
        dialect,
        comment.offset,
        'this comment looks like a marker, but is not one.',
        marker.reason,
      );
    }
    if (marker?.type === 'heading') headings.push(comment);
    if (marker?.type === 'no-transaction') transaction = false;
    return marker?.type === 'break' || (marker?.type === 'section' && isBoundary(marker, comment));
  });
  return { statements, transaction };
}

/** Reads SQL that goes in one direction: one file of a pair or a folder, or a module's text. */
export function readSection(script: Script, dialect: Dialect, direction: Direction): Section {
  let asked = true;
  const { statements, transaction } = splitWithMarkers(script, dialect, (marker, { offset }) => {
    if (marker.strength !== 'tool') return false;
    if (marker.direction !== direction) {
      const hint = `All of this SQL is the ${direction}, so that section would run with it. Move it to the ${marker.direction}.`;
      throw invalid(script, dialect, offset, `the ${direction} has a section marked ${marker.direction}.`, hint);
    }
    asked &&= marker.transaction !== false;
    return false;
  });
  return { statements, transaction: transaction && asked };
}

/** Reads a SQL file that holds both directions. */
export function readSections(script: Script, dialect: Dialect, warnings: string[]): Record<Direction, Section> {
  const marks: (SectionMarker & Comment)[] = [];
  const headings: Comment[] = [];
  const whole = splitWithMarkers(
    script,
    dialect,
    (marker, comment) => {
      const { direction, strength } = marker;
      const last = marks.at(-1);
      const opensFile = direction === 'up' && comment.after === 0 && !last;
      // Plain words count only in a file that opened with them; elsewhere they are a comment.
      const closesUp = direction === 'down' && last?.direction === 'up' && last.strength !== 'tool';
      const isPhrase =
        strength === 'phrase' && last?.direction !== direction && (direction === 'down' || last !== undefined);
      if (strength === 'tool' || isPhrase || opensFile || closesUp) {
        if (last && last.strength !== 'tool' && last.direction === direction && last.after === comment.after)
          marks.pop();
        marks.push({ ...marker, ...comment });
        return true;
      }
      if (direction === 'down' && strength === 'bare' && last?.direction === 'up') headings.push(comment);
      else if (direction === 'down' && !last) {
        const line = lineInScript(script, comment.offset);
        warnings.push(
          `${script.file}: the comment on line ${line} is no marker, so what follows is part of the up. A down starts with \`-- migrate:down\`.`,
        );
      }
      return false;
    },
    headings,
  );
  const heading = headings.find(({ after }) => after > 0 && after < whole.statements.length);
  if (heading && !marks.some(({ direction }) => direction === 'down')) {
    const hint =
      'What follows it would run as part of the up. Write `-- migrate:down` in its place, or reword it if it is only a comment.';
    throw invalid(script, dialect, heading.offset, 'this comment seems to start a down, but is no marker.', hint);
  }

  const section = (): Section => ({ statements: [], transaction: whole.transaction });
  const sections = { up: section(), down: section() };
  const [first] = marks;
  sections.up.statements = whole.statements.slice(0, first?.after);
  const stray = sections.up.statements[0];
  if (stray && marks.some(({ direction }) => direction === 'up')) {
    throw invalid(
      script,
      dialect,
      stray.offset,
      'this statement stands before the first marker.',
      'Move it into a section.',
    );
  }
  marks.forEach((mark, i) => {
    if (marks[i - 1]?.direction === mark.direction) {
      const message = `a second ${mark.direction} marker follows the first.`;
      throw invalid(script, dialect, mark.offset, message, 'Correct or remove one of them.');
    }
    const target = sections[mark.direction];
    target.statements = target.statements.concat(whole.statements.slice(mark.after, marks[i + 1]?.after));
    target.transaction &&= mark.transaction !== false;
  });
  return sections;
}
