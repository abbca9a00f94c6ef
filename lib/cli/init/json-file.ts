import { applyEdits, modify, type ParseError, parse, printParseErrorCode } from 'jsonc-parser'
import { type Plan, Refusal, readIn } from './plan'

/** Reads JSON that may have comments, trailing commas and a byte-order mark. */
export function readJson<value>(plan: Pick<Plan, 'project'>, path: string): value {
  const text = readIn(plan, path)?.replace(/^\uFEFF/, '') ?? ''
  const errors: ParseError[] = []
  const value = parse(text, errors, { allowTrailingComma: true })
  const [first] = errors
  if (!first) return value
  const line = text.slice(0, first.offset).split('\n').length
  throw new Refusal(
    `${path} is not valid JSON: ${printParseErrorCode(first.error)} on line ${line}.`,
  )
}

/** Sets one value, and keeps the file's comments, indent and line ends. */
export function setJson(plan: Plan, path: string, keys: string[], value: unknown): void {
  const whole = `${plan.files.get(path) ?? readIn(plan, path) ?? ''}`
  const text = whole.replace(/^\uFEFF/, '')
  const indent = /^[ \t]+/m.exec(text)?.[0] ?? '  '
  const formattingOptions = { insertSpaces: indent[0] === ' ', tabSize: indent.length }
  // Package managers keep dependencies sorted, and would otherwise rewrite the file.
  const getInsertionIndex = (others: string[]): number =>
    /ependencies$/.test(`${keys[0]}`) && keys.length === 2
      ? others.filter((other) => other < `${keys[1]}`).length
      : others.length
  const edited = applyEdits(
    text,
    modify(text, keys, value, { formattingOptions, getInsertionIndex }),
  )
  plan.files.set(path, whole.slice(0, whole.length - text.length) + edited)
}
