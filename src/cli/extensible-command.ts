import { Command, type CommandOptions, type ExecutableCommandOptions } from 'commander';

/**
 * A program whose built-in commands are replaced by a user's command with the same name or alias. Commander throws on
 * a duplicate, so otherwise each new built-in command would break the programs that already use its name.
 */
export class ExtensibleCommand extends Command {
  private readonly builtIn = new Set<Command>();

  addBuiltIn(command: Command, options?: CommandOptions): void {
    super.addCommand(command, options);
    this.builtIn.add(command);
    this.watchAliases(command);
  }

  override addCommand(command: Command, options?: CommandOptions): this {
    for (const name of [command.name(), ...command.aliases()]) this.removeBuiltIn(name);
    super.addCommand(command, options);
    this.watchAliases(command);
    return this;
  }

  override command(nameAndArgs: string, options?: CommandOptions): ReturnType<this['createCommand']>;
  override command(nameAndArgs: string, description: string, options?: ExecutableCommandOptions): this;
  override command(nameAndArgs: string, ...rest: unknown[]): Command {
    this.removeBuiltIn(nameAndArgs.trimStart().split(' ')[0]);
    const result = super.command(nameAndArgs, ...(rest as [CommandOptions?]));
    // For a command that is a separate executable, commander returns the program, whose `alias` then names that
    // command.
    this.watchAliases(result);
    return result;
  }

  private removeBuiltIn(name: string | undefined): void {
    const index = this.commands.findIndex((command) => this.builtIn.has(command) && command.name() === name);
    // Commander has no method that removes a command.
    if (index !== -1) (this.commands as Command[]).splice(index, 1);
  }

  /** An alias may be set after its command was added, and commander checks it for a duplicate at that moment. */
  private watchAliases(command: Command): void {
    const setAlias = command.alias.bind(command) as (alias?: string) => unknown;
    command.alias = ((alias?: string) => {
      this.removeBuiltIn(alias);
      return setAlias(alias);
    }) as Command['alias'];
  }
}
