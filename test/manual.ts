import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

/** The fenced blocks of a page, in order. One inside a list item loses its indent. */
export function blocksIn(page) {
  const fenced = /^( *)```(\w*).*\n([\s\S]*?)^\1```$/gm
  return [...readFileSync(page, 'utf8').matchAll(fenced)].map(([, indent, language, code]) => ({
    language,
    code: code.replace(new RegExp(`^${indent}`, 'gm'), ''),
  }))
}

/** A page's ts and tsx blocks. Each is a whole file, and its first line is a comment with its path. */
export function filesIn(page) {
  return blocksIn(page)
    .filter(({ language }) => /^tsx?$/.test(language))
    .map(({ code }) => {
      const path = /^\/\/ (\S+\.tsx?)\n/.exec(code)?.[1]
      if (!path) throw new Error(`A block in ${page} does not begin with its path:\n${code}`)
      return { path, code }
    })
}

/** Writes a page's files into a project, as a reader would. Of two with one path, the later stays. */
export function applyPage(page, project) {
  for (const { path, code } of filesIn(page)) {
    mkdirSync(dirname(join(project, path)), { recursive: true })
    writeFileSync(join(project, path), code)
  }
}
