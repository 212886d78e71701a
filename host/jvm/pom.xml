<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>io.github.swtee</groupId>
  <artifactId>swtee-robolectric</artifactId>
  <version>0.1.0</version>
  <description>Android's own AndroidKeyStore in a Robolectric test, on a swtee device</description>

  <properties>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <maven.compiler.release>17</maven.compiler.release>
    <!-- The API level of our tests. Android 17's jar needs JDK 21; see the profile. -->
    <api>34</api>
    <android.all>14-robolectric-10818077</android.all>
    <left.out>**/locksettings/**</left.out>
  </properties>

  <profiles>
    <profile>
      <id>android-17</id>
      <activation><jdk>[21,)</jdk></activation>
      <properties>
        <api>37</api>
        <android.all>17-robolectric-16653203</android.all>
        <left.out>nothing</left.out>
      </properties>
    </profile>
  </profiles>

  <repositories>
    <repository>
      <id>central</id>
      <url>https://repo.maven.apache.org/maven2</url>
    </repository>
    <!-- Robolectric needs two of androidx.test's libraries. -->
    <repository>
      <id>google</id>
      <url>https://maven.google.com</url>
      <snapshots><enabled>false</enabled></snapshots>
    </repository>
  </repositories>

  <dependencies>
    <dependency>
      <groupId>junit</groupId>
      <artifactId>junit</artifactId>
      <version>4.13.2</version>
      <scope>provided</scope>
    </dependency>
    <dependency>
      <groupId>org.robolectric</groupId>
      <artifactId>robolectric</artifactId>
      <version>4.18.1</version>
      <scope>provided</scope>
    </dependency>
    <dependency>
      <groupId>org.robolectric</groupId>
      <artifactId>android-all</artifactId>
      <version>${android.all}</version>
      <scope>provided</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <version>3.13.0</version>
        <configuration>
          <proc>none</proc>
          <failOnWarning>true</failOnWarning>
          <!-- Android's jar names annotations that it does not hold. -->
          <compilerArgs><arg>-Xlint:all,-classfile</arg></compilerArgs>
          <testExcludes><exclude>${left.out}</exclude></testExcludes>
        </configuration>
      </plugin>
      <!-- Those two are AARs, whose classes Maven cannot load until they are unpacked. -->
      <plugin>
        <artifactId>maven-antrun-plugin</artifactId>
        <version>3.1.0</version>
        <executions>
          <execution>
            <phase>generate-test-resources</phase>
            <goals><goal>run</goal></goals>
            <configuration>
              <target>
                <unzip src="${androidx.test:monitor:aar}" dest="target/monitor"/>
                <unzip src="${androidx.test.espresso:espresso-idling-resource:aar}" dest="target/idling"/>
              </target>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <version>3.5.4</version>
        <configuration>
          <argLine>
            --add-opens=java.base/java.lang=ALL-UNNAMED
            --add-opens=java.base/java.io=ALL-UNNAMED
            --add-opens=java.base/java.security=ALL-UNNAMED
            --add-opens=java.base/javax.crypto=ALL-UNNAMED
            --add-opens=java.base/jdk.internal.access=ALL-UNNAMED
          </argLine>
          <additionalClasspathElements>
            <element>${project.build.directory}/monitor/classes.jar</element>
            <element>${project.build.directory}/idling/classes.jar</element>
          </additionalClasspathElements>
          <systemPropertyVariables>
            <robolectric.enabledSdks>${api}</robolectric.enabledSdks>
          </systemPropertyVariables>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-checkstyle-plugin</artifactId>
        <version>3.6.0</version>
        <configuration>
          <configLocation>checkstyle.xml</configLocation>
          <sourceDirectories>
            <directory>src</directory>
            <directory>example/src</directory>
          </sourceDirectories>
          <consoleOutput>true</consoleOutput>
        </configuration>
        <dependencies>
          <dependency>
            <groupId>com.puppycrawl.tools</groupId>
            <artifactId>checkstyle</artifactId>
            <version>12.3.1</version>
          </dependency>
        </dependencies>
      </plugin>
    </plugins>
  </build>
</project>
