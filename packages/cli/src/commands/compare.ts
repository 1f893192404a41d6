import type { Command } from 'commander';
import { INPUT_HELP, portOption } from '../capture-tools/options.ts';

export function register(program: Command): void {
  program
    .command('compare')
    .description('follow each packet from one capture to another, and say what was lost, damaged or changed')
    .argument('<sent>', `the capture nearer the sender: ${INPUT_HELP}`)
    .argument('<received>', 'the capture nearer the receiver, taken over the same period')
    .option('--json', 'print a line of JSON for each packet of <sent>')
    .addOption(portOption())
    .action(async (sent, received, options) => {
      const { compare } = await import('../capture-tools/compare.ts');
      await compare(sent, received, options);
    });
}
