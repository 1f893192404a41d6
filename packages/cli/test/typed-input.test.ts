import { runCli } from '@support/cli.ts';
import { expect, test } from 'vitest';
import { buildProgram } from '../src/program.ts';

const commandsUnder = (parent) => parent.commands.flatMap((command) => [command, ...commandsUnder(command)]);
const nameOf = (command) => (command.parent ? `${nameOf(command.parent)} ${command.name()}` : 'underpass');

/** What the command line would hand to its action. */
function parse(line: string) {
  const program = buildProgram().configureOutput({ outputError: () => {} });
  let parsed: object;
  for (const command of commandsUnder(program)) {
    command.configureOutput({ outputError: () => {} }).action(() => {
      parsed = { name: nameOf(command), ...command.opts() };
    });
  }
  program.parse(
    line
      .split(/ [<|>] /)[0]
      .split(' ')
      .slice(1),
    { from: 'user' },
  );
  return parsed;
}

test.each(commandsUnder(buildProgram()).map((command) => [nameOf(command), command]))(
  'the help of %s has examples that it accepts (if not: src/examples.ts)',
  (name, command) => {
    const help = [];
    command.configureOutput({ writeOut: (text) => help.push(text) }).outputHelp();
    const examples =
      help
        .join('')
        .split(/^Examples?:$/m)[1]
        ?.match(/underpass .*/g) ?? [];
    expect(examples).not.toEqual([]);
    for (const example of examples) expect(parse(example).name).toContain(name);
  },
);

test('options take units, and choices in any letter case', () => {
  expect(parse('underpass send --from a --protocol TCP --rate 10k --duration 2s --size 9k')).toMatchObject({
    protocol: 'tcp',
    rate: 10_000,
    duration: 2,
    size: 9000,
  });
  expect(parse('underpass lig ::1 -m ::1 -t 500ms -i 0x10')).toMatchObject({ timeout: 0.5, instance: 16 });
  expect(() => parse('underpass send --from a --duration soon')).toThrow('a time, such as 10s');
  expect(() => parse('underpass lig ::1 -m ::1 -t 2h')).toThrow('at most 3600 s');
});

test('validate says what a file holds, or where it is wrong', async () => {
  const site = 'sites:\n  west:\n    eids: 10.1.0.0/16\n    rlocs: 192.0.2.1\n';
  const [good, bad] = await Promise.all(
    ['key: { env: UNSET_KEY }', 'vni: 5'].map((line) =>
      runCli(['validate', '-'], { input: `${site}    ${line}\n` }),
    ),
  );
  expect(good).toMatchObject({ status: 0, stdout: 'standard input is valid: 1 site, 0 links\n' });
  expect(good.stderr).toContain('UNSET_KEY, which is not set');
  expect(bad).toMatchObject({ status: 2, stdout: '' });
  expect(bad.stderr).toContain('line 5: sites.west.vni: unknown key "vni"; did you mean "instance"?');
});
