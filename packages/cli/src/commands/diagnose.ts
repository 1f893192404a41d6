import type { Command } from 'commander';
import { INPUT_HELP, portOption } from '../capture-tools/options.ts';

const STATUSES = `
The exit status is 0 if the tunnels work, 1 if a fault was found, and 2 if the input cannot tell.
On a pipe, press Ctrl-C to end the capture and see the report.`;

export function register(program: Command): void {
  program
    .command('diagnose')
    .description('say whether the tunnels in one or two captures work, and if not, why')
    .argument('<capture>', INPUT_HELP)
    .argument('[other]', 'a capture taken at the other end at the same time; the order does not matter')
    .option('--json', 'print the report as one JSON object')
    .addOption(portOption())
    .addHelpText('after', STATUSES)
    .action(async (capture, other, options) => {
      const { diagnose } = await import('../diagnose/run.ts');
      await diagnose(other === undefined ? [capture] : [capture, other], options);
    });
}
