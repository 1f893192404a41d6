import type { Command } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { ExecOptions } from '../exec/run.ts';
import { collect, wholeNumber } from '../options.ts';

export function register(program: Command): void {
  program
    .command('exec')
    .description("run a program as a host of a running testbed's site, in a network namespace of its own")
    .usage('[options] <site> [-- command...]')
    .argument('<site>', 'the site that it joins')
    .argument('[command...]', 'the program and its arguments, after --; without one, a shell')
    .option(
      '--address <eid>',
      'its address, in place of the first free one of that prefix; may be repeated',
      collect,
    )
    .option('--mtu <bytes>', 'of its device', wholeNumber(68, 65_535, 'bytes'), 1500)
    .addOption(consoleUrlOption())
    .showHelpAfterError(
      'The program and its own options go after --, as in: underpass exec west -- ping -c 1 10.2.0.1',
    )
    .action(async (site: string, command: string[], options: ExecOptions) =>
      (await import('../exec/run.ts')).exec(site, command, options),
    );
}
