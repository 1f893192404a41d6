import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { register as capture } from './commands/capture.ts';
import { register as check } from './commands/check.ts';
import { register as compare } from './commands/compare.ts';
import { register as conform } from './commands/conform.ts';
import { register as decap } from './commands/decap.ts';
import { register as decode } from './commands/decode.ts';
import { register as diagnose } from './commands/diagnose.ts';
import { register as encap } from './commands/encap.ts';
import { register as exec } from './commands/exec.ts';
import { register as experiment } from './commands/experiment.ts';
import { register as gte } from './commands/gte.ts';
import { register as lig } from './commands/lig.ts';
import { register as probe } from './commands/probe.ts';
import { register as replay } from './commands/replay.ts';
import { register as router } from './commands/router.ts';
import { register as send } from './commands/send.ts';
import { register as serve } from './commands/serve.ts';
import { register as settings } from './commands/settings.ts';
import { register as status } from './commands/status.ts';
import { register as trace } from './commands/trace.ts';
import { register as up } from './commands/up.ts';
import { register as validate } from './commands/validate.ts';
import { EXAMPLES } from './examples.ts';

/** In the order that the help lists them, which keeps those for one task together. */
const COMMANDS = [
  [diagnose, probe],
  [check, compare, decode, decap, encap],
  [up, status, settings, send, exec, trace, capture, replay, experiment],
  [router, gte, serve, lig, validate],
  [conform],
].flat();

const CONVENTIONS = `
Every command has --help, with examples. A number may have a unit, such as 10k or 2s, and - stands for
standard input or output. Results go to standard output, and progress and warnings to standard error.

The exit status is 0 when the command did its job, 1 when it found a fault, and 2 when it could not do its job.
Stopping a server with Ctrl-C, or closing the pipe that a command writes to, also gives 0.`;

const manifest: { version: string } = JSON.parse(
  readFileSync(new URL('../package.json', import.meta.url), 'utf8'),
);

function takeChoicesInAnyCase(command: Command): void {
  for (const each of [...command.options, ...command.registeredArguments]) {
    const { argChoices, parseArg } = each;
    if (!argChoices || !parseArg) continue;
    const spelt = (text: string): string =>
      argChoices.find((choice) => choice.toLowerCase() === text.toLowerCase()) ?? text;
    each.parseArg = (text, previous) => parseArg(spelt(text), previous);
  }
}

/** Gives every command under `parent` what they all share. */
function finishCommands(parent: Command, prefix = ''): void {
  for (const command of parent.commands) {
    const name = prefix + command.name();
    const lines = EXAMPLES[name]?.map((example) => `  underpass ${example}`);
    if (lines) command.addHelpText('after', `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.join('\n')}`);
    takeChoicesInAnyCase(command);
    finishCommands(command, `${name} `);
  }
}

export function buildProgram(): Command {
  const program = new Command('underpass')
    .addHelpText('after', CONVENTIONS)
    .description('An overlay-network testbed, capture tools and a userspace tunnel router')
    .version(manifest.version)
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'underpass:')) })
    .exitOverride();
  for (const register of COMMANDS) register(program);
  finishCommands(program);
  return program;
}
