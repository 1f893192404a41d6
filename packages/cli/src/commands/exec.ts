import { type Command, Option } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { ExecOptions } from '../exec/run.ts';
import { collect, wholeNumber } from '../options.ts';

export function register(program: Command): void {
  program
    .command('exec')
    .description('run a program at a site of a running testbed, in a network namespace of its own')
    .usage('[options] <site> [-- command...]')
    .argument('<site>', 'the site that it joins')
    .argument('[command...]', 'the program and its arguments, after --; without one, a shell')
    .option(
      '--address <eid>',
      "give it this address instead of the first free one of the site's prefix; may be repeated",
      collect,
    )
    .addOption(
      new Option(
        '--underlay',
        "replace the site's tunnel endpoint: the program's device, underpass0, holds the site's locators and is attached to its links",
      ).conflicts('address'),
    )
    .option(
      '--mtu <bytes>',
      "the MTU of its device (default: 1500, or with --underlay the smallest of the site's links)",
      wholeNumber(68, 65_535, 'bytes'),
    )
    .addOption(consoleUrlOption())
    .showHelpAfterError(
      'The program and its own options go after --, as in: underpass exec west -- ping -c 1 10.2.0.1',
    )
    .action(async (site: string, command: string[], options: ExecOptions) =>
      (await import('../exec/run.ts')).exec(site, command, options),
    );
}
