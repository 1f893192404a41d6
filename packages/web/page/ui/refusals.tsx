// Shows each refusal or warning beside the control that it concerns, in the words of the form's own labels.

import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useLayoutEffect, useState } from 'preact/hooks';
import { type Fault, inPlainWords } from '../api/faults.ts';
import type { Action } from '../api/use-action.ts';

interface Control {
  readonly label: string;
  readonly isShown: boolean;
  /** Whether it holds text that could not be read, and so was never sent. */
  readonly isUnread: boolean;
}

interface ScopeProps {
  readonly of: Action;
  readonly warnings?: readonly Fault[];
  /** The site that the form edits. */
  readonly site?: string | undefined;
}

interface Scope extends ScopeProps {
  readonly controls: ReadonlyMap<string, Control>;
  note(name: string, control: Control): void;
}

const ScopeContext = createContext<Scope | undefined>(undefined);

/** Fields of a request that no user has heard of. */
const UNNAMED_FIELDS = ['', 'body', 'id', 'name'];

export function DismissButton({ onClick }: { onClick(): void }): VNode {
  return (
    <button type="button" class="quiet dismiss" aria-label="Dismiss" title="Dismiss" onClick={onClick}>
      ×
    </button>
  );
}

function wordsOf({ site, message }: Fault, scope: Scope): string {
  const labelOf = (key: string): string | undefined =>
    [...scope.controls].find(([name]) => name === key || name.endsWith(`.${key}`))?.[1].label;
  const words = inPlainWords(message, labelOf);
  const isAnothers = site !== undefined && scope.site !== undefined && site !== scope.site;
  return isAnothers ? `This conflicts with site ${site}. ${words}` : words;
}

interface RemarksProps {
  readonly scope: Scope;
  readonly class: string;
  isHere(fault: Fault): boolean;
  heading?(fault: Fault): string;
}

function Remarks({ scope, class: kind, isHere, heading }: RemarksProps): VNode {
  const textOf = (fault: Fault): string => (heading?.(fault) ?? '') + wordsOf(fault, scope);
  return (
    <>
      {scope.of.faults.filter(isHere).map((fault) => (
        <p key={fault} class={`${kind} bad dismissible`}>
          <span role="alert">{textOf(fault)}</span>
          <DismissButton onClick={() => scope.of.dismiss((other) => other === fault)} />
        </p>
      ))}
      {scope.warnings?.filter(isHere).map((warning) => (
        <p key={textOf(warning)} class={`${kind} warn`}>
          {textOf(warning)}
        </p>
      ))}
    </>
  );
}

/** The refusals and warnings that concern no control on show. */
export function Unplaced(): VNode | null {
  const scope = useContext(ScopeContext);
  if (scope === undefined) return null;
  const heading = ({ field = '' }: Fault): string => {
    const label = scope.controls.get(field)?.label ?? (UNNAMED_FIELDS.includes(field) ? '' : field);
    return label && `${label}: `;
  };
  const isHere = ({ field = '' }: Fault): boolean => !scope.controls.get(field)?.isShown;
  return <Remarks scope={scope} class="notice" isHere={isHere} heading={heading} />;
}

/** Lets the controls inside it show an action's refusals. It needs an `Unplaced` somewhere inside for the rest. */
export function RefusalScope({
  children,
  ...props
}: ScopeProps & { readonly children: ComponentChildren }): VNode {
  const [controls, setControls] = useState<Scope['controls']>(new Map());
  const note: Scope['note'] = (name, control) => setControls((known) => new Map(known).set(name, control));
  return <ScopeContext.Provider value={{ ...props, controls, note }}>{children}</ScopeContext.Provider>;
}

/** A scope that ends with its unplaced refusals. */
export function Refusals({
  children,
  ...props
}: ScopeProps & { readonly children?: ComponentChildren }): VNode {
  return (
    <RefusalScope {...props}>
      {children}
      <Unplaced />
    </RefusalScope>
  );
}

/** Whether any control of the scope shows something that is not in force. */
export function useHasRefusals(): boolean {
  const scope = useContext(ScopeContext);
  const controls = [...(scope?.controls.values() ?? [])];
  return Boolean(scope?.of.faults.length) || controls.some(({ isShown, isUnread }) => isShown && isUnread);
}

export interface FieldState {
  readonly isRefused: boolean;
  /** To be put beside the control. */
  readonly remarks: VNode | null;
  dismiss(): void;
}

/** Makes a control the place for whatever concerns the request's field `name`. */
export function useField(name: string | undefined, label: string, isUnread = false): FieldState {
  const scope = useContext(ScopeContext);
  useLayoutEffect(() => {
    if (name === undefined) return;
    scope?.note(name, { label, isShown: true, isUnread });
    return () => scope?.note(name, { label, isShown: false, isUnread });
  }, [name, label, isUnread]);
  const isHere = ({ field }: Fault): boolean => name !== undefined && field === name;
  return {
    isRefused: scope?.of.faults.some(isHere) ?? false,
    remarks: scope ? <Remarks scope={scope} class="remark" isHere={isHere} /> : null,
    dismiss: () => scope?.of.dismiss(isHere),
  };
}
