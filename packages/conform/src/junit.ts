import type { Exhibit, Result } from './case.ts';

/**
 * JUnit has no warnings, so one is a test that passed, with its details as output. `problem` is what kept the run
 * from its end, so that a short report is not taken for a clean one.
 */
export function junitReport(suite: string, results: readonly Result[], problem?: string): string {
  const errors = problem === undefined ? [] : [`<error message="${xml(problem)}"/>`];
  const testCase = (name: string, body: string): string =>
    `    <testcase classname="${xml(suite)}" name="${xml(name)}">${body}</testcase>`;
  const count = (kind: Result['result']): number => results.filter(({ result }) => result === kind).length;
  const totals = `tests="${results.length + errors.length}" failures="${count('fail')}" errors="${errors.length}" skipped="${count('skip')}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="${xml(suite)}" ${totals}>`,
    ...results.map((each) => testCase(each.case, bodyOf(each))),
    ...errors.map((error) => testCase('run', error)),
    '  </testsuite>',
    '</testsuites>',
    '',
  ].join('\n');
}

function bodyOf({ result, rule, reason = '', due, sent, received }: Result): string {
  if (result === 'pass') return '';
  if (result === 'skip') return `<skipped message="${xml(reason)}"/>`;
  const details = [
    `rule: ${rule}`,
    `due: ${due}`,
    ...linesOf('sent', sent),
    ...linesOf('received', received),
  ];
  const text = details.map(xml).join('\n');
  return result === 'fail'
    ? `<failure message="${xml(reason)}">${text}</failure>`
    : `<system-out>warning: ${xml(reason)}\n${text}</system-out>`;
}

function linesOf(label: string, exhibit: Exhibit | undefined): string[] {
  return exhibit ? [`${label}: ${exhibit.hex}`, ...exhibit.layers.map((layer) => `  ${layer}`)] : [];
}

/** XML has no way at all to write most control characters. */
function xml(text: string): string {
  return text
    .replace(/\p{Cc}/gu, '\ufffd')
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
