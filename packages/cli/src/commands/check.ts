import type { Command } from 'commander';
import { INPUT_HELP, planeOption, portOption } from '../capture-tools/options.ts';

export function register(program: Command): void {
  program
    .command('check')
    .description('judge every checksum in a capture, and explain the wrong ones')
    .argument('<in>', INPUT_HELP)
    .option('--json', 'print a line of JSON for each packet')
    .option(
      '--fix <out>',
      'write a copy in which the checksums left to offload are completed; bad ones stay bad',
    )
    .addOption(planeOption('read every UDP packet (TCP for gte) as this plane, whatever its port'))
    .addOption(portOption())
    .action(async (input, options) => {
      const { check } = await import('../capture-tools/check.ts');
      await check(input, options);
    });
}
