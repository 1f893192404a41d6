import type { Command } from 'commander';
import { type ConsoleOptions, consoleUrlOption } from '../client/options.ts';

export function register(program: Command): void {
  program
    .command('status')
    .description('show the state of a running testbed, router or map-server')
    .option('--json', 'print the answer as JSON')
    .addOption(consoleUrlOption())
    .action(async (options: ConsoleOptions) => (await import('../client/status.ts')).status(options));
}
