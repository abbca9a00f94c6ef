export * from './tab/tab'
