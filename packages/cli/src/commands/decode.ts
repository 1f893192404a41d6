import type { Command } from 'commander';
import { INPUT_HELP, planeOption, portOption } from '../capture-tools/options.ts';

export function register(program: Command): void {
  program
    .command('decode')
    .description("print every layer and field of a capture's packets")
    .argument('<in>', INPUT_HELP)
    .option('--json', 'print a line of JSON for each packet')
    .addOption(planeOption('read every UDP packet (TCP for gte) as this plane, whatever its port'))
    .addOption(portOption())
    .action(async (input, options) => {
      const { decode } = await import('../capture-tools/decode.ts');
      await decode(input, options);
    });
}
