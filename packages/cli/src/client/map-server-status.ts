import { grouped } from '@underpass/analysis/wording';
import type { MapServerStatus } from '@underpass/map-server';
import { aligned, breakdown, printable } from './printing.ts';

type Mapping = MapServerStatus['registrations']['mappings'][number];

function cellsOf({ site = '', instance, prefix, locators, planes, rco, expiresAt }: Mapping): string[] {
  const addresses = locators.map(
    ({ address, reachable }) => `${address ?? 'unknown'}${reachable ? '' : ' (down)'}`,
  );
  const seconds = expiresAt && Math.max(0, Math.round((Date.parse(expiresAt) - Date.now()) / 1000));
  const accepts = planes.join(' ') + (rco ? ' +rco' : '');
  return [
    site,
    String(instance),
    prefix,
    addresses.join(', '),
    accepts,
    seconds === null ? 'never' : `in ${seconds} s`,
  ];
}

function describeRegistrations({ mappings, total }: MapServerStatus['registrations']): string[] {
  if (total === 0) return ['Nothing is registered.'];
  const more = total > mappings.length ? [`and ${grouped(total - mappings.length)} more`] : [];
  const heading = ['SITE', 'INSTANCE', 'PREFIX', 'LOCATORS', 'ACCEPTS', 'EXPIRES'];
  return [...aligned([heading, ...mappings.map(cellsOf)]), ...more];
}

export function describeMapServer(status: MapServerStatus): string[] {
  const { ready, reasons, listen, reload, registrations, unregistered, subscriptions, refusals } = status;
  const subject = `The map-server${listen ? ` on UDP ${listen}` : ''}`;
  const refusedFile = reload?.error ? [`The topology was refused at ${reload.at}: ${reload.error}`] : [];
  return [
    ready ? `${subject} is ready.` : `${subject} is not ready:`,
    ...[...reasons.map((reason) => `  ${reason}`), ...refusedFile].map(printable),
    '',
    ...describeRegistrations(registrations),
    '',
    ...aligned([
      ['not registered', unregistered.join(', ') || 'none'],
      ['subscriptions', grouped(subscriptions)],
      ['refused', breakdown(refusals)],
    ]),
  ];
}
