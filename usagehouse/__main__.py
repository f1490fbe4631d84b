from usagehouse.pipelines.cli import main

main()
