// A hook for Node's module loader. It does for the compiled commands what `withRpcPass` does for Next.
import { existsSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { appFiles } from '../../config/app-files.mjs'

/** @type {import('node:module').ResolveHook} */
export function resolve(specifier, context, next) {
  const [, file] = Object.entries(appFiles).find(([name]) => name === specifier) ?? []
  return next(file && existsSync(file) ? pathToFileURL(file).href : specifier, context)
}
