import { type Command, Option } from 'commander';
import { portNumber, wholeNumber } from '../options.ts';
import {
  CONSOLE_PORT,
  hostOption,
  MOST_REPLICAS,
  natsOption,
  stateOption,
  storeReplicasOption,
  topologyArgument,
} from '../testbed/settings.ts';
import type { UpOptions } from '../testbed/up.ts';

/** Commander drops the `--`, but only its place tells `up -- make` from `up make`, which names a topology. */
function splitOperands(up: Command): { files: string[]; command: string[] } {
  const { rawArgs } = up.parent as Command & { readonly rawArgs: string[] };
  const dashes = rawArgs.indexOf('--');
  const command = dashes < 0 ? [] : rawArgs.slice(dashes + 1);
  const files = up.args.slice(0, up.args.length - command.length);
  if (dashes >= 0 && command.length === 0) throw new Error('a command must follow the --');
  if (files.length > 1) throw new Error('up takes one topology; to run a command, put -- in front of it');
  return { files, command };
}

export function register(program: Command): void {
  program
    .command('up')
    .description('start the testbed; with a command, run that against it and then stop')
    .usage('[options] [topology] [-- command...]')
    .addArgument(topologyArgument('[topology]', ' (default: demo)'))
    .argument(
      '[command...]',
      'after --: a program to run with UNDERPASS_URL set. Its exit status becomes ours',
    )
    .addOption(
      new Option(
        '--port <number>',
        "the console's port; 0 takes a free one, and is the default with a command",
      )
        .argParser(portNumber)
        .default(CONSOLE_PORT)
        .env('UNDERPASS_PORT'),
    )
    .addOption(hostOption())
    .addOption(stateOption())
    .addOption(natsOption())
    .option(
      '--replicas <count>',
      'processes for each service but the console',
      wholeNumber(1, MOST_REPLICAS),
      1,
    )
    .addOption(storeReplicasOption())
    .action(async (file: string | undefined, _: string[], options: UpOptions, self: Command) => {
      const { files, command } = splitOperands(self);
      // The command is told the address, so any port will do, and labs can then run side by side.
      const takesAnyPort = command.length > 0 && self.getOptionValueSource('port') === 'default';
      const { up } = await import('../testbed/up.ts');
      await up(
        files.length > 0 ? file : undefined,
        command,
        takesAnyPort ? { ...options, port: 0 } : options,
      );
    });
}
