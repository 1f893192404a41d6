import { EXPERIMENTS, TCP_OVER_TCP } from '@underpass/experiments';
import { parseQuantity, type Unit } from '@underpass/topology/quantity';
import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { positiveNumber, wholeNumber } from '../options.ts';
import type { ExperimentOptions } from '../testbed/experiment.ts';

const ALL = [...EXPERIMENTS, TCP_OVER_TCP];

/** A parser for a list with commas between, whose values lie from 0 to `most`. */
function listOf(unit: Unit, most: number, form: string): (text: string) => number[] {
  return (text) => {
    const values = text.split(',').map((item) => parseQuantity(item, unit) ?? Number.NaN);
    if (values.every((value) => value >= 0 && value <= most)) return [...new Set(values)];
    throw new InvalidArgumentError(`It must be a list of ${form}.`);
  };
}

function sweepOptions(): Option[] {
  return [
    new Option('--loss <list>', 'the shares of frames lost, in each direction')
      .argParser(listOf('share', 0.5, 'shares up to 50%, such as 0,0.5%,2%'))
      .default([0, 0.005, 0.02, 0.05], '0,0.5%,2%,5%'),
    new Option('--delay <list>', 'the one-way delays')
      .argParser(listOf('milliseconds', 1000, 'times up to 1s, such as 5ms,25ms'))
      .default([5, 25], '5ms,25ms'),
    new Option('--rate <bits>', "the link's rate")
      .argParser(wholeNumber(1e5, 1e10, 'bitRate'))
      .default(20e6, '20Mbit'),
    new Option('--congestion <name>', "TCP's congestion control, such as reno (default: the machine's)"),
    new Option('--repeats <count>', 'how often each point is run').argParser(wholeNumber(1, 100)).default(3),
    new Option('--seconds <seconds>', 'how long the stream is measured in each run')
      .argParser(positiveNumber('seconds', 600))
      .default(4),
  ].map((option) => option.helpGroup(`Options of ${TCP_OVER_TCP.name}:`));
}

export function register(program: Command): void {
  const sweep = sweepOptions();
  const command: Command = program
    .command('experiment')
    .description('measure a claim of the specs, and print or draw the result')
    .addArgument(new Argument('<name>', 'what to measure').choices(ALL.map(({ name }) => name)))
    .option('--json', 'print a line of JSON for each row')
    .addOption(new Option('--csv', 'print the rows as CSV').conflicts('json'))
    .option('--table <name>', "print and draw only this one of the experiment's tables")
    .option('--svg <file>', 'also draw the charts into this file; - prints them in place of the tables')
    .option('--chart <number>', 'draw only this chart, counted from 1', wholeNumber(1, 1000))
    .addHelpText('after', () => {
      const help = command.createHelp();
      const width = Math.max(...ALL.map(({ name }) => name.length));
      return `\nExperiments:\n${ALL.map(({ name, summary }) => help.formatItem(name, width, summary, help)).join('\n')}`;
    })
    .action(async (name: string, options: ExperimentOptions) => {
      const given = sweep.find((option) => command.getOptionValueSource(option.attributeName()) === 'cli');
      if (given && name !== TCP_OVER_TCP.name)
        throw new Error(`${given.long} is an option of ${TCP_OVER_TCP.name} alone`);
      await (await import('../testbed/experiment.ts')).experiment(name, options);
    });
  for (const option of sweep) command.addOption(option);
}
