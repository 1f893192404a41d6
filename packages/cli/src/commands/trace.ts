import { type Command, Option } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { TraceOptions } from '../client/trace.ts';
import { portNumber, positiveNumber, wholeNumber } from '../options.ts';

export function register(program: Command): void {
  program
    .command('trace')
    .description('wait for the next matching packet of a program under exec, and show its journey')
    .option('--from <site>', 'the site of the program that sends it')
    .addOption(new Option('--protocol <name>', 'its protocol').choices(['tcp', 'udp', 'icmp']))
    .option('--port <number>', 'its source or destination port', portNumber)
    .option(
      '--min-length <bytes>',
      'the least length of the IP packet, to pass over handshakes',
      wholeNumber(0, 0xffff, 'bytes'),
    )
    .option('--seconds <seconds>', 'how long to wait for it (default: 30)', positiveNumber('seconds'))
    .option('--json', 'print the answer as JSON')
    .addOption(consoleUrlOption())
    .action(async (options: TraceOptions) => (await import('../client/trace.ts')).trace(options));
}
