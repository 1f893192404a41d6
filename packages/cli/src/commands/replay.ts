import type { Command } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { ReplayOptions } from '../client/replay.ts';

export function register(program: Command): void {
  program
    .command('replay')
    .description('send a capture through a running testbed')
    .argument('<file>', 'a pcap or pcapng file, which may be compressed; - for standard input')
    .requiredOption('--from <site>', 'the site that sends')
    .option(
      '--to <site>',
      'the site that receives; without it, each packet is routed by its destination address',
    )
    .option('--plane <plane>', 'use this plane instead of the negotiated one')
    .option('--wire <file>', 'save what crossed the link, as pcap')
    .option('--delivered <file>', 'save what arrived, as pcap')
    .option('--json', 'print the answer as JSON')
    .addOption(consoleUrlOption())
    .action(async (file: string, options: ReplayOptions) =>
      (await import('../client/replay.ts')).replay(file, options),
    );
}
