from bayes_rel.cli import main

main()
