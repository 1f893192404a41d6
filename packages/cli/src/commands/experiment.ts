import { EXPERIMENTS, formatCsv, formatJsonLines, formatText, runExperiment } from '@underpass/experiments';
import { Argument, type Command, Option } from 'commander';

interface ExperimentOptions {
  readonly json?: boolean;
  readonly csv?: boolean;
  readonly table?: string;
}

async function experiment(name: string, { json, csv, table }: ExperimentOptions): Promise<void> {
  const result = await runExperiment(name);
  const tables = result.tables.filter((candidate) => table === undefined || candidate.name === table);
  if (tables.length === 0) {
    const names = result.tables.map((known) => known.name).join(', ');
    throw new Error(`${name} has no table ${JSON.stringify(table)}; choose from ${names}`);
  }
  const format = (json && formatJsonLines) || (csv && formatCsv) || formatText;
  process.stdout.write(format({ ...result, tables }));
}

export function register(program: Command): void {
  const names = EXPERIMENTS.map(({ name }) => name);
  const summaries = EXPERIMENTS.map(({ name, summary }) => `  ${name.padEnd(12)}${summary}`);
  program
    .command('experiment')
    .description('measure a claim of the specs on the real engine')
    .addArgument(new Argument('<name>', 'what to measure').choices(names))
    .option('--json', 'print a line of JSON for each row')
    .addOption(new Option('--csv', 'print the rows as CSV').conflicts('json'))
    .option('--table <name>', "print only this one of the experiment's tables")
    .addHelpText('after', `\nExperiments:\n${summaries.join('\n')}`)
    .action(experiment);
}
