import { type Command, Option } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { TraceOptions } from '../client/trace.ts';
import { portNumber, positiveNumber, wholeNumber } from '../options.ts';

export function register(program: Command): void {
  program
    .command('trace')
    .description('wait for the next matching packet of a program under exec, and show its journey')
    .option('--from <site>', 'match only what a program at this site sends')
    .addOption(new Option('--protocol <name>', 'match only this protocol').choices(['tcp', 'udp', 'icmp']))
    .option('--port <number>', 'match only this source or destination port', portNumber)
    .option(
      '--min-length <bytes>',
      'match only IP packets at least this long, which skips handshakes',
      wholeNumber(0, 0xffff, 'bytes'),
    )
    .option('--seconds <seconds>', 'how long to wait for it (default: 30)', positiveNumber('seconds'))
    .option('--json', 'print the answer as JSON')
    .addOption(consoleUrlOption())
    .action(async (options: TraceOptions) => (await import('../client/trace.ts')).trace(options));
}
