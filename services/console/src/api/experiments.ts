import { z } from 'zod';

const row = z.record(z.string(), z.union([z.string(), z.number(), z.null()]));

const infoSchema = z.object({
  name: z.string(),
  title: z.string(),
  summary: z.string().describe('The claim that it puts to the test'),
});

const chartSchema = z
  .object({
    title: z.string(),
    kind: z.enum(['line', 'bar']),
    x: z.string(),
    y: z.string(),
    yLabel: z.string().optional().describe("Names the axis in place of the column's label"),
    series: z.string().optional(),
    where: row.optional().describe('Only the rows that hold these values are drawn'),
  })
  .describe('One way to draw the rows. x, y and series are keys of columns');

const tableSchema = z.object({
  name: z.string(),
  title: z.string(),
  columns: z.array(z.object({ key: z.string(), label: z.string(), unit: z.string().optional() })).readonly(),
  rows: z.array(row).readonly(),
  charts: z.array(chartSchema).readonly(),
  notes: z.array(z.string()).readonly(),
});

export const experimentParameters = z.object({ name: z.string() });
export const experimentListSchema = z.object({ experiments: z.array(infoSchema).readonly() });
export const experimentSchema = infoSchema.extend({ tables: z.array(tableSchema).readonly() });
