import type { Command } from 'commander';
import type { CaptureOptions } from '../client/capture.ts';
import { consoleUrlOption } from '../client/options.ts';
import { positiveNumber, wholeNumber } from '../options.ts';

export function register(program: Command): void {
  program
    .command('capture')
    .description('record the frames that cross a link of a running testbed, until Ctrl-C')
    .argument('<site>', 'one end of the link')
    .argument('<other>', 'the other end')
    .argument('[out]', 'the pcap file to write; - for standard output', '-')
    .option('-c, --count <frames>', 'stop after this many frames', wholeNumber(1, Number.MAX_SAFE_INTEGER))
    .option('--seconds <seconds>', 'stop after this long', positiveNumber('seconds'))
    .option(
      '--at <site>',
      "capture at this end's interface, as tcpdump would: what it sends before the link's faults, and what it receives after them",
    )
    .addOption(consoleUrlOption())
    .action(async (a: string, b: string, out: string, options: CaptureOptions) =>
      (await import('../client/capture.ts')).capture([a, b], out, options),
    );
}
