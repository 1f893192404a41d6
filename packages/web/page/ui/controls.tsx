// Labelled form controls that offer a choice. Those that take text are in inputs.tsx.

import type { ComponentChildren, VNode } from 'preact';
import { useField } from './refusals.tsx';

export type Options<Value> = readonly (readonly [value: Value, label: string])[];

export interface ControlProps<Value> {
  readonly label: string;
  /** The field of the request that it fills. A refusal of that field shows beside the control. */
  readonly name?: string | undefined;
  readonly value: Value;
  onChange(value: Value): void;
}

interface ChoiceProps<Value> extends ControlProps<Value> {
  readonly options: Options<Value>;
}

/** The options of a table of labels, which the compiler holds to the API's own list of values. */
export function optionsOf<Value extends string>(labels: Readonly<Record<Value, string>>): Options<Value> {
  return Object.entries<string>(labels).map(([value, label]) => [value as Value, label]);
}

interface FieldProps {
  readonly label: string;
  readonly remarks: ComponentChildren;
  readonly isWide?: boolean | undefined;
  readonly children: ComponentChildren;
}

/** A control, with its label above it and whatever is wrong with it below. */
export function Field({ label, remarks, isWide, children }: FieldProps): VNode {
  return (
    <div class={isWide ? 'field wide' : 'field'}>
      <span aria-hidden="true">{label}</span>
      {children}
      {remarks}
    </div>
  );
}

/** A value that is not among the options, such as a site that was removed, is shown as gone and not replaced. */
export function Select<Value>({ label, name, value, options, onChange }: ChoiceProps<Value>): VNode {
  const { isRefused, remarks, dismiss } = useField(name, label);
  const index = options.findIndex(([each]) => each === value);
  const choose = (option: Options<Value>[number] | undefined): void => {
    dismiss();
    if (option) onChange(option[0]);
  };
  return (
    <Field label={label} remarks={remarks}>
      <select
        aria-label={label}
        aria-invalid={isRefused || index < 0}
        value={index}
        onChange={(event) => choose(options[event.currentTarget.selectedIndex])}
      >
        {options.map(([each, text], place) => (
          <option key={each} value={place}>
            {text}
          </option>
        ))}
        {index < 0 && <option value={index}>{String(value)} (gone)</option>}
      </select>
    </Field>
  );
}

export function Segmented<Value>({ label, value, options, onChange }: ChoiceProps<Value>): VNode {
  return (
    <fieldset class="segmented" aria-label={label}>
      {options.map(([each, text]) => (
        <button key={text} type="button" aria-pressed={each === value} onClick={() => onChange(each)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Checkbox({ label, name, value, onChange }: ControlProps<boolean>): VNode {
  const { remarks } = useField(name, label);
  return (
    <>
      <label class="check">
        <input type="checkbox" checked={value} onChange={(event) => onChange(event.currentTarget.checked)} />
        {label}
      </label>
      {remarks}
    </>
  );
}

/** A form's submit handler that keeps the browser from loading a page. */
export function submitting(act: () => void): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    act();
  };
}
