import { Action, type MappingRecord } from '@underpass/codecs/lisp-control';
import { type LocatorView, viewRecord } from '@underpass/map-server/record-view';
import { formatUdpEndpoint } from '@underpass/topology';
import type { Answer } from './client.ts';

const ACTION_NAMES = new Map<number, string>([
  [Action.none, 'no-action'],
  [Action.nativelyForward, 'natively-forward'],
  [Action.sendMapRequest, 'send-map-request'],
  [Action.drop, 'drop'],
  [Action.dropPolicyDenied, 'drop-policy-denied'],
  [Action.dropAuthenticationFailure, 'drop-authentication-failure'],
]);
const UNLIMITED_TTL = 0xffffffff;

const actionName = ({ action = Action.none }: MappingRecord): string =>
  ACTION_NAMES.get(action) ?? `action-${action}`;

export function jsonReport(eid: string, { reply, from, rttMs }: Answer): string[] {
  return reply.records.map((record) =>
    JSON.stringify({
      eid,
      from: formatUdpEndpoint(from),
      rttMs: Number(rttMs.toFixed(3)),
      authoritative: record.authoritative,
      action: actionName(record),
      ...viewRecord(record),
    }),
  );
}

export function textReport({ reply, from, rttMs }: Answer): string[] {
  return [
    `Map-Reply from ${formatUdpEndpoint(from)} in ${rttMs.toFixed(2)} ms`,
    ...reply.records.flatMap(recordLines),
  ];
}

function recordLines(record: MappingRecord): string[] {
  const { prefix, instance, ttlMinutes, version, locators } = viewRecord(record);
  const facts = [prefix];
  if (instance !== 0) facts.push(`instance ${instance}`);
  facts.push(ttlMinutes === UNLIMITED_TTL ? 'TTL unlimited' : `TTL ${ttlMinutes} min`);
  if (version !== 0) facts.push(`version ${version}`);
  if (locators.length === 0) return ['', `${facts.join(', ')}: no mapping (${actionName(record)})`];
  facts.push(record.authoritative ? 'authoritative' : 'proxy reply');
  return [
    '',
    facts.join(', '),
    ...aligned([['Locator', 'State', 'Priority', 'Weight', 'Planes'], ...locators.map(locatorCells)]),
  ];
}

function locatorCells({ address, reachable, priority, weight, planes, rco }: LocatorView): string[] {
  const accepted = `${planes.join(' ') || 'none'}${rco ? ' (with RCO)' : ''}`;
  return [address ?? '(unknown LCAF)', reachable ? 'up' : 'down', `${priority}`, `${weight}`, accepted];
}

function aligned(rows: readonly string[][]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(width(column))).join('  ')}`.trimEnd());
}
