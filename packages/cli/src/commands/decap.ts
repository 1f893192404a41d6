import { compact } from '@underpass/codecs/wire';
import { type Command, Option } from 'commander';
import { INPUT_HELP, linkOption, OUTPUT_HELP, planeOption, portOption } from '../capture-tools/options.ts';

export function register(program: Command): void {
  const prefixLength = new Option(
    '--prefix-length <bits>',
    'the prefix length of lisp-compact locators (default: worked out from the addresses)',
  );
  program
    .command('decap')
    .description('strip a tunnel from a capture, and restore offloaded checksums')
    .argument('<in>', INPUT_HELP)
    .argument('<out>', OUTPUT_HELP)
    .option('--all', 'strip every tunnel and wrapper, not only the outermost')
    .addOption(planeOption('open only this plane, whatever port it uses'))
    .addOption(portOption())
    .addOption(prefixLength.choices(compact.FORM_1_PREFIX_LENGTHS.map(String)))
    .addOption(linkOption('the link type to write (default: that of the packets)'))
    .action(async (input, output, options) => {
      const { decap } = await import('../capture-tools/decap.ts');
      await decap(input, output, options);
    });
}
