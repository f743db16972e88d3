import { type Paint, paintFor } from './paint.js';
import { wrapText } from './wrap.js';

export interface OutputFlags {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  color?: boolean;
}

const CLEAR_LINE = '\r\u001b[2K';
// Control characters, and those that reverse the direction of text.
const UNPRINTABLE = /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Users' text with nothing in it that a terminal would obey. */
export function printable(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(UNPRINTABLE, '\ufffd');
}

export function oneLine(text: string): string {
  return printable(text).replace(/\s/g, ' ');
}

/** Standard output and standard error for the length of one command. */
export class Terminal {
  /** Colours for results, and for messages. */
  readonly paint: Paint;
  readonly paintMessage: Paint;
  private readonly writeResult = process.stdout.write.bind(process.stdout);
  private readonly ownWrite = Object.getOwnPropertyDescriptor(process.stdout, 'write');
  private hasProgressLine = false;

  constructor(readonly flags: OutputFlags) {
    this.paint = paintFor(process.stdout, flags.color);
    this.paintMessage = paintFor(process.stderr, flags.color);
    // Whatever a migration or a config file prints must not get into the JSON.
    if (flags.json) process.stdout.write = process.stderr.write.bind(process.stderr);
  }

  /** The terminal's width; undefined in a pipe. */
  get width(): number | undefined {
    return (process.stdout.isTTY && process.stdout.columns) || Number(process.env.COLUMNS) || undefined;
  }

  /** The width that messages are wrapped to; undefined in a log, where each stays one line. */
  get messageWidth(): number | undefined {
    return (process.stderr.isTTY && process.stderr.columns) || undefined;
  }

  get showsProgress(): boolean {
    return process.stderr.isTTY && !this.flags.quiet && process.env.TERM !== 'dumb';
  }

  get canAsk(): boolean {
    // Node sets standard input up when it is first looked at, which a run in a pipeline can do without.
    return Boolean(process.stderr.isTTY && process.stdin.isTTY);
  }

  /** Wraps a result that is prose, unless it goes to a pipe. */
  fit(text: string): string {
    return wrapText(text, process.stdout.isTTY ? this.width : undefined);
  }

  /** A result for people. */
  result(text: string): void {
    if (!this.flags.quiet) this.output(text);
  }

  /** A result that is the point of the command, and so is printed even with --quiet. */
  output(text: string): void {
    this.clearProgress();
    if (!this.flags.json) this.writeResult(`${text}\n`);
  }

  /** A file's content: exact in a pipe, and harmless on a terminal. */
  document(text: string): void {
    if (!this.flags.json) this.writeResult(process.stdout.isTTY ? printable(text) : text);
  }

  json(document: unknown): void {
    if (this.flags.json) this.writeResult(`${JSON.stringify(document, null, 2)}\n`);
  }

  message(text: string): void {
    this.clearProgress();
    process.stderr.write(`${text}\n`);
  }

  /** A line that the next output replaces. Only a terminal gets it. */
  progress(text: string): void {
    if (!this.showsProgress) return;
    const fitted = [...oneLine(text)].slice(0, (process.stderr.columns || 80) - 2).join('');
    // The cursor goes back to the start, so that what a migration prints overwrites the line.
    process.stderr.write(`${CLEAR_LINE}${this.paintMessage.dim(fitted)}\r`);
    this.hasProgressLine = true;
  }

  clearProgress(): void {
    if (this.hasProgressLine) process.stderr.write(CLEAR_LINE);
    this.hasProgressLine = false;
  }

  /** Undefined when the input ends or the user interrupts. */
  async ask(question: string): Promise<string | undefined> {
    const { createInterface } = await import('node:readline');
    this.clearProgress();
    const lines = createInterface({ input: process.stdin, output: process.stderr });
    return new Promise<string | undefined>((resolve) => {
      lines.on('close', () => resolve(undefined)).question(question, resolve);
    }).finally(() => lines.close());
  }

  close(): void {
    this.clearProgress();
    if (!this.flags.json) return;
    if (this.ownWrite) Object.defineProperty(process.stdout, 'write', this.ownWrite);
    else Reflect.deleteProperty(process.stdout, 'write');
  }
}
